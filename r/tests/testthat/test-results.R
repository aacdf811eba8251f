test_that("every public function of Python has one in R", {
  public <- unlist(bridge()$abundia$`__all__`)
  expect_equal(setdiff(grep("^[a-z]", public, value = TRUE), getNamespaceExports("abundia")), character())
  expect_equal(bridge()$abundia$`__version__`, as.character(utils::packageVersion("abundia")))
})

test_that("a fit has Python's numbers, in data frames", {
  expect_equal(herd$verdict, "ok")
  expect_equal(herd$abundance, in_python("abundia.fit(harvest, telemetry=collars).abundance"), tolerance = 1e-12)
  expect_identical(as.data.frame(herd), herd$abundance)
  expect_null(herd$aic)
  expect_equal(dim(herd$biomass), c(0, 0))
})

test_that("a projection takes whole numbers and lists, and has Python's numbers", {
  risk <- project(herd, years = 3, seed = 4, scenarios = list(`500 a year` = list(quota = 500)))
  expected <- in_python(paste(
    "abundia.project(abundia.fit(harvest, telemetry=collars), years=3, seed=4,",
    "scenarios={'500 a year': {'quota': 500}}).scenarios"
  ))
  columns <- c("name", "harvest", "p_decline", "final_estimate")
  expect_equal(risk$scenarios[columns], expected[columns], tolerance = 1e-12)
})

test_that("removal keeps labels, missing passes and open limits", {
  sites <- c("R\u00edo", "NA river")
  catches <- data.frame(site = factor(rep(sites, each = 3)), pass = 1:3, catch = c(38, 26, 12, 10, 12, NA))
  estimates <- removal(catches, by = "site")
  expect_s3_class(estimates, "data.frame")
  expect_equal(estimates$site, sites)
  expect_equal(estimates$lower[1], in_python("abundia.removal([38, 26, 12])")$lower, tolerance = 1e-12)
  expect_identical(estimates$passes, c(3L, 2L))
  expect_identical(estimates$upper[2], Inf)
  expect_identical(estimates$upper_unbounded, c(FALSE, TRUE))
  expect_identical(estimates$fit_pvalue[2], NA_real_)
  expect_output(print(estimates), "Row 2 (unreliable): No depletion", fixed = TRUE)
  expect_output(print(summary(estimates)), "1 ok, 0 caution, 1 unreliable")

  folder <- tempfile()
  save(estimates[2:1, c("site", "estimate")], folder)
  expect_equal(load(folder)$site, rev(sites))
  estimates$estimate[1] <- 1000
  expect_error(save(estimates, tempfile()), class = "abundia_input_error")
})

test_that("depletion has Python's numbers", {
  expect_equal(
    depletion(c(90, 70, 45, 30), effort = c(1, 1.5, 1, 1))$estimate,
    in_python("abundia.depletion([90, 70, 45, 30], effort=[1, 1.5, 1, 1])")$estimate
  )
})

test_that("a saved fit opens whole, and one kept by saveRDS says what is lost", {
  folder <- tempfile()
  expect_true(file.exists(save(herd, folder)))
  expect_equal(load(folder)$abundance, herd$abundance)
  expect_s3_class(residual_tests(load(folder)), "abundia_diagnosis")

  restored <- unserialize(serialize(herd, NULL))
  expect_output(print(restored), "OK. There were about")
  expect_error(project(restored), "earlier R session", class = "abundia_input_error")
})

test_that("summary, plot and export work", {
  expect_output(print(summary(herd)), "convergence (ok)", fixed = TRUE)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(herd)
  expect_s3_class(grid::grid.get(grid::getNames()), "rastergrob")
  expect_error(plot(herd, "abundence"), "abundance", class = "abundia_input_error")
  expect_error(plot(herd, col = "red"), class = "abundia_input_error")
  brief <- export(herd, tempfile(fileext = ".docx"))
  expect_true("word/document.xml" %in% utils::unzip(brief, list = TRUE)$Name)
})

test_that("the masked functions of base R still work", {
  file <- tempfile()
  first <- 1
  second <- 2
  save(first, second, file = file)
  rm(first, second)
  expect_equal(load(file), c("first", "second"))
  expect_equal(second, 2)
  expect_equal(load(file = file, envir = new.env()), c("first", "second"))
  expect_true(all(abs(jitter(1:3, amount = 0.1) - 1:3) <= 0.1))
})

test_that("a hindcast gives its predictions as a data frame", {
  tested <- hindcast(fit(harvest, telemetry = transform(collars, year = year + 1)), years = 1)
  expect_equal(tested$hindcast$observed, 10 / 55)
  expect_equal(tested$hindcast$naive, 13 / 60)
})
