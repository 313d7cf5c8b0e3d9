# From formula to fit, beside brms with cmdstanr on the same cores. Stan's compiling is included.
# Usage: Rscript benches/brms.R [ROUNDS]. It needs the installed R package, and a CmdStan that cmdstanr finds.

formula <- Reaction ~ Days + (Days | Subject)
for (package in c("brms", "cmdstanr", "rstan", "unbiasedhmc")) loadNamespace(package)

ours <- function(seed) {
  unbiasedhmc::uhmc_brm(formula, lme4::sleepstudy, seed = seed, progress = FALSE)
}

stan <- function(seed) {
  # A new directory, so that no compiled program is found again.
  folder <- tempfile()
  dir.create(folder)
  options(cmdstanr_write_stan_file_dir = folder)
  cores <- parallel::detectCores()
  brms::brm(formula, lme4::sleepstudy, backend = "cmdstanr", cores = cores, seed = seed, refresh = 0, silent = 2)
}

for (round in seq_len(as.integer(c(commandArgs(TRUE), 3)[1]))) {
  seconds <- vapply(list(ours, stan), function(fit) system.time(fit(round))[["elapsed"]], 0)
  cat(sprintf("ours %.1f s, Stan %.1f s: %.1f times sooner\n", seconds[1], seconds[2], seconds[2] / seconds[1]))
}
