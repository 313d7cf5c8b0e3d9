# Sorts the arguments of a call like brm()'s into those of the model, of the sampler and of the cache.

# These say how many draws to keep.
length_arguments <- c("chains", "iter", "warmup", "thin")
# These steer only Stan's sampler or its compiler.
stan_arguments <- c(
  "control", "algorithm", "future", "opencl", "stan_model_args", "adapt_delta", "max_treedepth", "save_warmup",
  "open_progress", "show_messages", "show_exceptions", "verbose", "recompile", "parallel_chains", "output_dir",
  "sample_file", "diagnostic_file"
)
own_arguments <- function() c(valued_settings, switches, "output", "progress")
run_arguments <- function() {
  c(
    own_arguments(), length_arguments, stan_arguments, "cores", "refresh", "silent", "init", "inits", "init_r",
    "file", "file_refit", "file_compress", "rename", "empty", "fit"
  )
}

need_brms <- function() {
  for (package in c("brms", "cmdstanr")) {
    if (!requireNamespace(package, quietly = TRUE)) {
      fail("uhmc_brm needs the R package ", package, ", though no C++ compiler and no CmdStan; install it")
    }
  }
}

# A call that makes brms's model with no draws, and the values of the other arguments.
split_call <- function(call, caller, further = character()) {
  # Ours go first, since R would take k for the start of knots.
  is_own <- names(call) %in% c(own_arguments(), further)
  values <- lapply(as.list(call)[is_own], eval, caller)
  call <- match.call(brms::brm, call[!is_own])
  is_for_run <- names(call) %in% run_arguments()
  values <- c(values, lapply(as.list(call)[is_for_run], eval, caller))
  call <- call[!is_for_run]
  call <- call[!names(call) %in% unknown_arguments(names(call)[-1])]
  call[[1]] <- quote(brms::brm)
  call[c("empty", "backend")] <- list(TRUE, "rstan")
  list(call = call, values = values)
}

# Warns of each at once, so that nobody waits for a fit that is not the one they meant.
unknown_arguments <- function(names) {
  known <- c(setdiff(names(formals(brms::brm)), "..."), run_arguments())
  unknown <- setdiff(names, known)
  for (name in unknown) {
    distances <- utils::adist(name, known)
    is_close <- min(distances) <= max(1, nchar(name) %/% 3)
    advice <- if (is_close) paste0("; did you mean ", known[which.min(distances)], "?")
    old <- options(warn = max(1, getOption("warn")))
    tryCatch(caution("there is no argument ", name, ", so it is ignored", advice), finally = options(old))
  }
  unknown
}

# The arguments of uhmc_sample that `values` stand for, over those of an `earlier` fit.
sampler_request <- function(values, earlier = list()) {
  request <- values[intersect(names(values), own_arguments())]
  if (isTRUE(request[["backend"]] %in% c("rstan", "cmdstanr"))) request$backend <- NULL
  if (identical(request[["seed"]], NA)) request$seed <- NULL
  request$threads <- thread_count(values[["threads"]], values[["cores"]])
  if (any(length_arguments %in% names(values)) && is.null(request[["draws"]])) request$draws <- draw_count(values)
  is_silent <- isTRUE(values[["silent"]] >= 2) || isTRUE(values[["refresh"]] == 0)
  if (is_silent && is.null(request[["progress"]])) request$progress <- FALSE
  request$init <- first_given(values[["init"]], values[["inits"]], values[["init_r"]])

  ignored <- setdiff(intersect(names(values), stan_arguments), "recompile")
  if (length(ignored) > 0 && !is_silent) {
    message("uhmc_brm tunes itself, and ignores ", toString(ignored))
  }
  # A directory and a plan belong to one fit.
  replaced <- c(names(request), "output", "plan", if (any(amounts %in% names(request))) amounts)
  c(request, earlier[!names(earlier) %in% replaced])
}

amounts <- c("replicates", "target_se")

thread_count <- function(threads, cores) {
  if (is.numeric(threads)) {
    return(threads)
  }
  counts <- c(threads$threads, cores)
  if (length(counts) > 0) min(prod(counts), max(parallel::detectCores(), counts, na.rm = TRUE))
}

draw_count <- function(values) {
  iter <- first_given(values[["iter"]], getOption("brms.iter"), 2000)
  kept <- (iter - first_given(values[["warmup"]], floor(iter / 2))) / first_given(values[["thin"]], 1)
  if (!isTRUE(kept > 0)) fail("iter must be more than warmup")
  first_given(values[["chains"]], 4) * ceiling(kept)
}

first_given <- function(...) {
  Find(Negate(is.null), list(...))
}
