# Printing, summarising and plotting results.

print.abundia_result <- function(x, ...) {
  cat(attr(x, "text"), "\n", sep = "")
  invisible(x)
}

as.data.frame.abundia_result <- function(x, ...) attr(x, "headline")

summary.abundia_result <- function(object, ...) {
  tables <- Filter(function(field) is.data.frame(field) && nrow(field), unclass(object))
  # With many units, the checks that each one passed would bury the rest.
  checks <- object$checks[object$checks$level != "ok" | !nzchar(object$checks$area), ]
  units <- if (identical(object$kind, "fit")) object$verdicts
  new_summary(
    headline = c(object$title, paste0(toupper(object$verdict), ". ", object$summary)),
    Units = sprintf("%s: %s", units$area, units$verdict),
    Checks = sprintf("%s (%s): %s", checks$id, checks$level, checks$message),
    Assumptions = object$notes,
    Tables = paste(names(tables), collapse = ", ")
  )
}

print.abundia_estimates <- function(x, digits = 4, ...) {
  table <- as.data.frame(x)
  if (!all(c("status", "message") %in% names(table))) {
    print(table, digits = digits, ...)
    return(invisible(x))
  }
  print(table[names(table) != "message"], digits = digits, ...)
  print_items(doubts(table))
  invisible(x)
}

summary.abundia_estimates <- function(object, ...) {
  if (!all(c("status", "message") %in% names(object))) {
    return(NextMethod())
  }
  counts <- table(factor(object$status, c("ok", "caution", "unreliable")))
  new_summary(
    headline = sprintf("Estimates: %s.", paste(counts, names(counts), collapse = ", ")),
    Checks = doubts(object)
  )
}

# Choosing columns would otherwise drop the link to the result in Python.
`[.abundia_estimates` <- function(x, ...) {
  chosen <- NextMethod()
  if (is.data.frame(chosen)) {
    attr(chosen, "python") <- attr(x, "python")
  }
  chosen
}

plot.abundia_result <- function(x, y = NULL, ..., name = y) {
  if (...length()) {
    stop_abundia("plot() takes only a result and the name of a figure. Draw your own from the result's tables.")
  }
  file <- tempfile(fileext = ".png")
  on.exit(unlink(file))
  call_python("plot", x, name, file, 200)
  grid::grid.newpage()
  grid::grid.raster(png::readPNG(file, native = TRUE))
  invisible(x)
}

plot.abundia_estimates <- plot.abundia_result

new_summary <- function(...) structure(list(...), class = "abundia_summary")

print.abundia_summary <- function(x, ...) {
  writeLines(strwrap(x$headline))
  for (heading in names(Filter(length, x[-1]))) {
    cat("\n", heading, "\n", sep = "")
    print_items(x[[heading]])
  }
  invisible(x)
}

print_items <- function(items) {
  for (item in items) {
    writeLines(strwrap(paste("-", item), exdent = 2))
  }
}

doubts <- function(estimates) {
  rows <- which(estimates$status != "ok")
  sprintf("Row %s (%s): %s", rownames(estimates)[rows], estimates$status[rows], estimates$message[rows])
}
