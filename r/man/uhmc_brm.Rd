\name{uhmc_brm}
\alias{uhmc_brm}
\title{Fit a brms model with no burn-in bias}
\description{
  Takes the place of \code{brms::brm}, and compiles no C++. It needs the R packages \pkg{brms} and
  \pkg{cmdstanr}, but not CmdStan.
}
\usage{
uhmc_brm(formula, data, ...)
}
\arguments{
  \item{formula, data}{As for \code{brm}.}
  \item{\dots}{The model arguments of \code{brm}, such as \code{family}, \code{prior} and \code{data2}, and the
    settings of \code{\link{uhmc_sample}}, such as \code{seed} and \code{draws}. Arguments for Stan's sampler,
    such as \code{chains} and \code{control}, are ignored with a message.}
}
\value{
  A \code{brmsfit}. Its member \code{uhmc} is the run's \code{\link{uhmc_fit}}, with the verdict and the
  unbiased summary under brms's names. What fits the model again, such as \code{update} or \code{kfold}, uses Stan.
}
\examples{
\dontrun{
fit <- uhmc_brm(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
fit$uhmc
brms::loo(fit)
}
}
