# Fitting a brms model again. brms's cross-validation calls update(), and so comes here too.

# A fold serves only to average a likelihood over its draws. brms needs as many from each.
fold_request <- list(target_se = 0.03, draws = 1000)
state <- new.env()

update.uhmc_brmsfit <- function(object, formula., newdata = NULL, ...) { # nolint: object_name_linter.
  data_name <- if (is.null(newdata)) attr(object$data, "data_name") else deparse1(substitute(newdata))
  dots <- list(...)
  dots <- dots[!names(dots) %in% unknown_arguments(names(dots))]
  values <- dots[names(dots) %in% run_arguments()]
  run <- runs_of(object)[[1]]$run
  earlier <- run$request
  # Starting values are for one set of parameters.
  earlier$init <- if (is.numeric(run$inputs$init)) run$inputs$init
  request <- sampler_request(values, earlier)
  if (!is.null(state$fold)) request <- c(request, state$fold[!names(state$fold) %in% names(values)])
  request <- request[!duplicated(names(request), fromLast = TRUE)]
  if ("replicates" %in% names(request)) request$target_se <- NULL
  has_save_pars <- isTRUE(run$brms$has_save_pars) || "save_pars" %in% names(dots) || !is.null(state$fold)

  given <- dots[!names(dots) %in% run_arguments()]
  if (!missing(formula.)) given$formula. <- formula.
  model <- function(data, data2 = given[["data2"]]) {
    given$data2 <- data2
    renewed <- renewed_model(object, data, given)
    attr(renewed$data, "data_name") <- data_name # nolint: object_name_linter.
    renewed
  }
  if (inherits(object, "brmsfit_multiple") && !is.data.frame(newdata)) {
    if (is.null(newdata)) fail("a fit to several data sets needs them again, in newdata")
    # Its number of draws was for all of them together.
    if (is.null(sampler_request(values[names(values) %in% c("draws", length_arguments)])$draws)) request$draws <- NULL
    models <- function() lapply(data_sets(newdata, given[["data2"]]), function(set) model(set[[1]], set[[2]]))
    return(cached(values, models, function(models) fit_multiple(models, values, request, has_save_pars)))
  }
  fit <- cached(values, function() model(newdata), function(model) fit_brms(model, values, request, has_save_pars))
  if (!is.null(state$fold)) {
    # brms silences a fold's warnings, but not this.
    verdict <- list(message = "", call = NULL, verdict = fit$uhmc[c("unbiased", "warnings")])
    message(structure(verdict, class = c("uhmc_fold", "message", "condition")))
  }
  fit
}

# brms's own update(), which stops where it would compile.
renewed_model <- function(object, newdata, given) {
  class(object) <- "brmsfit"
  object$stan_args <- list()
  if (!isS4(object$fit)) object$fit <- methods::new(methods::getClass("stanfit", where = asNamespace("rstan")))
  settings <- list(newdata = newdata, recompile = TRUE, empty = TRUE, iter = 2000, chains = 4, thin = 1, silent = 2)
  if (length(object$fit@sim) == 0) object$fit@sim <- list(samples = list(list()), warmup = 0)
  brms::do_call(stats::update, c(list(object), given, settings))
}

kfold.uhmc_brmsfit <- function(x, ...) { # nolint: object_name_linter.
  refuse_several_sets(x)
  side_by_side(NextMethod())
}

reloo.uhmc_brmsfit <- function(x, ...) { # nolint: object_name_linter.
  refuse_several_sets(x)
  side_by_side(NextMethod())
}

loo_moment_match.uhmc_brmsfit <- function(x, loo = NULL, k_threshold = 0.7, newdata = NULL, resp = NULL, # nolint
                                          check = TRUE, ...) {
  message("Moment matching needs a model that Stan has compiled. Refitting with reloo instead, which is exact.")
  brms::reloo(x, loo = loo, k_threshold = k_threshold, newdata = newdata, resp = resp, check = check)
}

# brms would drop our class along with its own, and then compile.
refuse_several_sets <- function(x) {
  if (inherits(x, "brmsfit_multiple")) {
    fail("cross-validation is for one data set; fit each with combine = FALSE, and validate those fits")
  }
}

# Evaluates `refits` with a process for each core, unless the user has a plan for futures.
# The result gets their verdicts.
side_by_side <- function(refits) {
  if (!is.null(state$fold)) {
    return(refits)
  }
  state$fold <- fold_request
  on.exit(state$fold <- NULL)
  if (inherits(future::plan(), "sequential") && future::supportsMulticore() && future::availableCores() > 1) {
    earlier <- future::plan(future::multicore)
    # Forked processes share their memory, so its size is no cost.
    limit <- options(future.globals.maxSize = Inf)
    on.exit(future::plan(earlier), add = TRUE)
    on.exit(options(limit), add = TRUE)
    state$fold$threads <- 1
  }
  verdicts <- list()
  note <- function(condition) {
    verdicts[[length(verdicts) + 1]] <<- condition$verdict
    invokeRestart("muffleMessage")
  }
  result <- withCallingHandlers(refits, uhmc_fold = note)
  untrusted <- Filter(function(verdict) !verdict$unbiased, verdicts)
  reasons <- unique(unlist(lapply(untrusted, `[[`, "warnings")))
  if (length(untrusted) > 0) {
    distrust(sprintf("%d of %d refits are not to be trusted:", length(untrusted), length(verdicts)), reasons)
  }
  if (length(verdicts) > 0) {
    attr(result, "uhmc") <- list(unbiased = length(untrusted) == 0, refits = length(verdicts), warnings = reasons)
  }
  result
}
