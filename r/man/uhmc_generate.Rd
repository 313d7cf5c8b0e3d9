\name{uhmc_generate}
\alias{uhmc_generate}
\title{Generate quantities at a run's draws}
\description{
  Runs a Stan program at each draw of a saved run, as for predictions on new data.
}
\usage{
uhmc_generate(fit, program, data = NULL, variables = NULL, include_path = NULL, seed = 1)
}
\arguments{
  \item{fit}{A \code{\link{uhmc_fit}} whose directory still exists, or that directory.}
  \item{program}{A Stan program with the run's parameters. Its other blocks may be new.}
  \item{data, variables, include_path}{As for \code{\link{uhmc_sample}}.}
  \item{seed}{The seed of the program's \code{_rng} functions.}
}
\value{
  A \code{draws_array} of the program's variables.
}
