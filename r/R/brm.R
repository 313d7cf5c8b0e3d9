# brms writes the program and its data, and takes the draws back.

# What brm() passes to Stan's sampler. It means nothing here.
stan_arguments <- c(
  "chains", "iter", "warmup", "thin", "cores", "control", "refresh", "silent", "algorithm", "future", "opencl",
  "stan_model_args", "inits"
)

uhmc_brm <- function(formula, data, ...) {
  for (package in c("brms", "cmdstanr")) {
    if (!requireNamespace(package, quietly = TRUE)) {
      fail("uhmc_brm needs the R package ", package, ", though no C++ compiler and no CmdStan; install it")
    }
  }
  call <- match.call()
  caller <- parent.frame()
  if (any(c("file", "fit", "empty") %in% names(call))) {
    fail("uhmc_brm always makes a new fit, so drop file, fit and empty; saveRDS() keeps one")
  }
  own <- names(call) %in% c(valued_settings, switches, "init", "output", "progress")
  settings <- lapply(as.list(call)[own], eval, caller)
  foreign <- vapply(names(settings), function(name) is_for_stan(name, settings[[name]]), TRUE)
  ignored <- c(intersect(names(call), stan_arguments), names(settings)[foreign])
  if (length(ignored) > 0) {
    message("uhmc_brm tunes itself, and ignores ", toString(ignored))
  }

  call <- call[!own & !names(call) %in% stan_arguments]
  call[[1]] <- quote(brms::brm)
  call[c("empty", "backend")] <- list(TRUE, "rstan")
  model <- eval(call, caller)
  inputs <- list(as.character(brms::stancode(model)), unclass(brms::standata(model)))
  run <- do.call(uhmc_sample, c(inputs, settings[!foreign]))
  if (is.null(run$draws)) fail("a brmsfit needs draws; drop draws = 0")
  model$fit <- brms::read_csv_as_stanfit(run$files)
  model <- brms::rename_pars(model)
  model$uhmc <- in_brms_names(run, posterior::as_draws_matrix(model))
  model
}

# brm() has arguments of these names too, with other meanings.
is_for_stan <- function(name, value) {
  switch(name,
    backend = identical(value, "rstan") || identical(value, "cmdstanr"),
    threads = !is.numeric(value),
    init = !is.list(value) || is.null(names(value)),
    seed = identical(value, NA),
    FALSE
  )
}

# The run with its summary under brms's names, and without a second copy of the draws.
# brms does not say what it renamed, so variables are known again by their first draws.
in_brms_names <- function(run, renamed) {
  key <- function(draws) {
    first <- utils::head(unclass(draws), 8)
    apply(first, 2, function(values) toString(sprintf("%.9g", values)))
  }
  original <- posterior::as_draws_matrix(run$draws)
  rows <- match(colnames(original)[match(key(renamed), key(original))], run$summary$variable)
  run$summary <- run$summary[rows[!is.na(rows)], ]
  run$summary$variable <- colnames(renamed)[!is.na(rows)]
  rownames(run$summary) <- NULL
  run["draws"] <- list(NULL)
  run
}
