\name{uhmc_fit}
\alias{uhmc_fit}
\alias{print.uhmc_fit}
\alias{summary.uhmc_fit}
\alias{as_draws.uhmc_fit}
\title{The result of a run}
\description{
  A list with the verdict, the unbiased summary and the draws. \code{saveRDS} keeps all three.
}
\usage{
\method{print}{uhmc_fit}(x, max_rows = 20, digits = 3, ...)

\method{summary}{uhmc_fit}(object, ...)

\method{as_draws}{uhmc_fit}(x, ...)
}
\arguments{
  \item{x, object}{What \code{\link{uhmc_sample}} gave.}
  \item{max_rows, digits}{How much of the summary to print.}
  \item{\dots}{Not used.}
}
\section{Members}{
  \describe{
    \item{\code{unbiased}}{If \code{FALSE}, do not trust the estimates. \code{warnings} starts with the reasons.}
    \item{\code{warnings}, \code{notes}}{What may be wrong, and what was decided along the way.}
    \item{\code{summary}}{A data frame with one row for each quantity. \code{mean} is unbiased, and
      \code{mean_se} is its Monte Carlo error.}
    \item{\code{draws}}{A \code{draws_array} of four chains. Unlike the means, draws are approximate.}
    \item{\code{total_variation}}{With 95\% confidence, the law of the draws is this near the posterior.}
    \item{\code{replicates}, \code{settings}}{The number of pairs, and the settings that they ran with.}
    \item{\code{directory}, \code{files}}{The saved run, and its draws in CmdStan's format.}
  }
}
\value{
  \code{summary} gives the member \code{summary}, and \code{as_draws} the member \code{draws}.
}
