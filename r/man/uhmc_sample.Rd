\name{uhmc_sample}
\alias{uhmc_sample}
\alias{uhmc_resume}
\title{Sample a Stan program with no burn-in bias}
\description{
  \code{uhmc_sample} tunes itself, runs pairs of coupled chains until they meet, and gives unbiased posterior
  means with posterior draws. \code{uhmc_resume} finishes a run that was stopped, or gives it more pairs.
}
\usage{
uhmc_sample(program, data = NULL, ..., init = NULL, variables = NULL,
            include_path = NULL, output = NULL, progress = TRUE, given = NULL)

uhmc_resume(directory, program, data = NULL, ..., init = NULL, variables = NULL,
            include_path = NULL, progress = TRUE, given = NULL)
}
\arguments{
  \item{program}{The path of a \file{.stan} file, or a Stan program's text.}
  \item{data}{A named list, a data frame, or the path of a JSON or R dump file. A factor becomes its codes, a
    logical 0 or 1, and a list of vectors or matrices an array of them. A vector of length 1 serves for a
    scalar too. What the program does not declare is ignored.}
  \item{\dots}{The options of \code{uhmc run}, with underscores: \code{seed}, \code{draws},
    \code{replicates}, \code{target_se}, \code{backend}, \code{threads}, \code{reparameterise = FALSE} and so
    on. \code{uhmc_resume} takes \code{replicates}, \code{max_iterations}, \code{backend}, \code{device} and
    \code{threads}.}
  \item{init}{Starting values for some or all parameters, in any form that \code{data} may have; a
    list of those; a function that gives one; or a radius around 0 on the unconstrained scale.}
  \item{given}{A fit, or a list of data sets. What \code{data} lacks comes from its draws or from those, with one
    value for each pair.}
  \item{variables}{The names of the variables or elements to estimate. By default, all.}
  \item{include_path}{Directories to search for \code{#include} files, before the working directory.}
  \item{output}{A new or empty directory in which to save the run. By default, a temporary one.}
  \item{progress}{Whether to show progress, as messages.}
  \item{directory}{A saved run's directory, or a fit of either kind, which needs no other argument.}
}
\value{
  A \code{\link{uhmc_fit}}. A run that is not to be trusted gives a warning of class \code{uhmc_untrusted}.
  All of a run's warnings have class \code{uhmc_warning}, and errors have class \code{uhmc_error}.
}
\examples{
if (nzchar(Sys.which("uhmc"))) {
  program <- "
    data { int N; array[N] int y; }
    parameters { real<lower=0> rate; }
    model { rate ~ gamma(2, 1); y ~ poisson(rate); }"
  fit <- uhmc_sample(program, list(N = 4, y = c(3, 5, 4, 8)), progress = FALSE)
  print(fit)
}
}
