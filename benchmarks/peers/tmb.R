# Rscript tmb.R BUILD_FOLDER HARVEST TELEMETRY REPEATS
# Prints CPU seconds of a first fit and of a refit, the log-likelihood, the last abundance with its se, and peak MB.
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[2])
collars <- read.csv(arguments[3])
setwd(arguments[1])
if (!file.exists(dynlib("reconstruction"))) invisible(compile("reconstruction.cpp", flags = "-O2"))
dyn.load(dynlib("reconstruction"))

harvest <- as.matrix(table[setdiff(names(table), c("year", "effort"))])
years <- nrow(harvest)
data <- list(harvest = harvest, effort = table$effort / mean(table$effort),
             collar_year = collars$year - table$year[1], at_risk = collars$at_risk, shot = collars$harvested)
# The same rough start that Abundia makes for itself.
start <- list(log_vulnerability = -1.5, logit_survival = 0.8, log_recruits = log(mean(harvest[, 1]) / 0.2),
              log_sd = rep(log(0.34), 3), log_first = log(((harvest[1, ] + colMeans(harvest)) / 2 + 0.5) / 0.2),
              hunting = numeric(years), winter = numeric(years), births = numeric(years - 1))

cpu <- function() sum(proc.time()[1:2])
times <- NULL
for (i in seq_len(as.integer(arguments[4]))) {
  began <- cpu()
  model <- MakeADFun(data, start, random = c("hunting", "winter", "births"), DLL = "reconstruction", silent = TRUE)
  taped <- cpu()
  best <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 1000, eval.max = 2000))
  report <- sdreport(model)
  times <- rbind(times, cpu() - c(began, taped))
}
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: NaN kB"
peak <- as.numeric(strsplit(grep("VmHWM", status, value = TRUE), "\\s+")[[1]][2]) / 1000
cat("\n", apply(times, 2, min), sprintf("%.6f", c(-best$objective, report$value[years], report$sd[years])), peak, "\n")
