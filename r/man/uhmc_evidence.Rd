\name{uhmc_evidence}
\alias{uhmc_evidence}
\alias{uhmc_bayes_factor}
\title{Marginal likelihoods and Bayes factors, with their errors}
\description{
  Each runs the fit's model again, along a path from a Gaussian to its posterior. Every prior must be proper.
}
\usage{
uhmc_evidence(fit, ..., progress = TRUE)

uhmc_bayes_factor(a, b, ..., level = 0.95)
}
\arguments{
  \item{fit, a, b}{Fits from \code{\link{uhmc_sample}} or \code{\link{uhmc_brm}}. \code{a} and \code{b} may also be
    results of \code{uhmc_evidence}.}
  \item{\dots}{The settings of \code{\link{uhmc_sample}}. \code{target_se} is in log units.}
  \item{progress}{Whether to show progress, as messages.}
  \item{level}{The coverage of the interval.}
}
\value{
  Lists with \code{unbiased} and \code{warnings}. The first also has \code{log_evidence} and
  \code{log_evidence_se}. The second has \code{bayes_factor} for \code{a} over \code{b}, its \code{interval},
  \code{log_bayes_factor} and \code{log_bayes_factor_se}.
}
