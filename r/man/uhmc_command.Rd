\name{uhmc_command}
\alias{uhmc_command}
\title{Find the command}
\description{
  The package runs the command \code{uhmc}. To get it, install Rust and run \code{cargo install --path .} in a
  checkout of unbiased-hmc.

  The option \code{unbiasedhmc.command}, or else the environment variable \code{UHMC}, gives its path. Without
  those it is looked for on the \code{PATH} and in Cargo's directory.
}
\usage{
uhmc_command()
}
\value{
  The command's path. It is an error if there is none.
}
