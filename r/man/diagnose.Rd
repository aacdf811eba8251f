\name{diagnose}
\alias{diagnose}
\alias{retrospective}
\alias{leave_out}
\alias{jitter}
\alias{prior_sensitivity}
\alias{self_test}
\alias{residual_tests}
\alias{hindcast}
\alias{survey_design}
\title{Test a fit, and choose the next survey}
\description{
\code{diagnose} runs seven tests, each of which is also a function: refits without the last years, without each
data set, from other starting values, with each prior moved and on simulated data, tests of the residuals,
and a hindcast, which predicts surveys that were left out.
\code{survey_design} shows which new data would narrow the interval most.
}
\usage{
diagnose(fit, ...)
retrospective(fit, ...)
leave_out(fit, ...)
jitter(fit, ...)
prior_sensitivity(fit, ...)
self_test(fit, ...)
residual_tests(fit, ...)
hindcast(fit, ...)
survey_design(fit, ...)
}
\arguments{
  \item{fit}{A result of \code{\link{fit}}, or its folder. \code{jitter} passes numbers on to
    \code{\link[base:jitter]{base::jitter}}.}
  \item{...}{Options of the Python function, by name: \code{peels}, \code{starts}, \code{replicates},
    \code{years}, \code{origins}, \code{surveys}, \code{seed} or \code{jobs}.}
}
\value{An \code{\link{abundia_result}}.}
\examples{
harvest <- data.frame(
  year = 2019:2023, young = c(210, 260, 190, 240, 220), adult = c(340, 365, 330, 310, 345)
)
abundia::residual_tests(abundia::fit(harvest))
}
