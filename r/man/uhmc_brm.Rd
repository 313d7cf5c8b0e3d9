\name{uhmc_brm}
\alias{uhmc_brm}
\alias{uhmc_brm_multiple}
\title{Fit a brms model with no burn-in bias}
\description{
  These take the place of \code{brms::brm} and \code{brms::brm_multiple}, and compile no C++. They need the R
  packages \pkg{brms} and \pkg{cmdstanr}, but not CmdStan.
}
\usage{
uhmc_brm(formula, data, ...)

uhmc_brm_multiple(formula, data, ...)
}
\arguments{
  \item{formula, data}{As for \code{brm}. Several data sets are a list of frames, or a \code{mids} object.}
  \item{\dots}{The arguments of \code{brm}, and the settings of \code{\link{uhmc_sample}}, such as \code{seed}.
    \code{iter}, \code{warmup}, \code{chains} and \code{thin} set the number of draws, and \code{cores} the
    threads. Those that only steer Stan's sampler, such as \code{control}, are ignored with a message.}
}
\value{
  A \code{brmsfit}. Its member \code{uhmc} is the run's \code{\link{uhmc_fit}}, with the verdict and the
  unbiased summary under brms's names. \code{update}, \code{kfold} and \code{reloo} fit it again with this sampler.
}
\examples{
\dontrun{
fit <- uhmc_brm(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
fit$uhmc
brms::kfold(fit)
}
}
