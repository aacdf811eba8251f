# The public functions of the Python package. Their options pass through by name.

fit <- function(source, ...) call_python("fit", source, ...)
compare <- function(source, ...) call_python("compare", source, ...)
project <- function(source, ...) call_python("project", source, ...)
study <- function(source, ...) call_python("study", source, ...)

removal <- function(table, ...) call_python("removal", as_series(table), ...)
depletion <- function(table, ...) call_python("depletion", as_series(table), ...)

diagnose <- function(fit, ...) call_python("diagnose", fit, ...)
retrospective <- function(fit, ...) call_python("retrospective", fit, ...)
leave_out <- function(fit, ...) call_python("leave_out", fit, ...)
prior_sensitivity <- function(fit, ...) call_python("prior_sensitivity", fit, ...)
hindcast <- function(fit, ...) call_python("hindcast", fit, ...)
self_test <- function(fit, ...) call_python("self_test", fit, ...)
residual_tests <- function(fit, ...) call_python("residual_tests", fit, ...)
survey_design <- function(fit, ...) call_python("survey_design", fit, ...)

export <- function(result, path, ...) invisible(call_python("export", result, path, ...))

# library(abundia) masks the next three, so a call that is meant for base R is passed on to it.

jitter <- function(fit, ...) {
  if (missing(fit)) {
    return(base::jitter(...))
  }
  if (is.numeric(fit)) base::jitter(fit, ...) else call_python("jitter", fit, ...)
}

save <- function(result, folder, ...) {
  if ("file" %in% ...names()) {
    call <- sys.call()
    call[[1]] <- quote(base::save)
    return(invisible(eval.parent(call)))
  }
  invisible(call_python("save", result, folder, ...))
}

load <- function(folder, ...) {
  if (missing(folder) || !is.character(folder) || utils::file_test("-f", folder)) {
    arguments <- c(if (!missing(folder)) list(folder), list(...))
    if (!any(vapply(arguments, is.environment, logical(1)))) {
      arguments$envir <- parent.frame()
    }
    return(invisible(do.call(base::load, arguments)))
  }
  call_python("load", folder, ...)
}

# A vector of catches is a series, even if it has names or only one value.
as_series <- function(table) {
  if (is.numeric(table) && length(dim(table)) < 2) as.list(as.vector(table)) else table
}
