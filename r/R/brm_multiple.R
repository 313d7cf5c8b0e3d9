# One brms model on several imputations of its data.

# The generated quantity that says which data set a draw is from.
set_label <- "uhmc_set_label"
# By default each data set gets at least this many draws, and all together at least the usual number.
draws_a_set <- 100
# brms reads more than four chains only if they have a metric.
stand_in_metric <- c("# Adaptation terminated", "# Step size = 1", "# Diagonal elements of inverse mass matrix:", "# 1")

uhmc_brm_multiple <- function(formula, data, ...) {
  need_brms()
  caller <- parent.frame()
  data_name <- deparse1(substitute(data))
  parts <- split_call(match.call(), caller, further = c("combine", "data2"))
  values <- parts$values
  if (identical(values[["file_refit"]], "on_change")) fail("file_refit cannot be on_change for several data sets")
  sets <- data_sets(data, values[["data2"]])
  models <- function() {
    lapply(sets, function(set) {
      parts$call[c("data", "data2")] <- set
      model <- eval(parts$call, caller)
      attr(model$data, "data_name") <- data_name # nolint: object_name_linter.
      model
    })
  }
  fit <- function(models) fit_multiple(models, values, sampler_request(values), "save_pars" %in% names(parts$call))
  if (isFALSE(values[["combine"]])) fit(models()) else cached(values, models, fit)
}

# For each, its data and its data2.
data_sets <- function(data, data2) {
  if (inherits(data, "mids")) {
    if (!requireNamespace("mice", quietly = TRUE)) fail("a mids object needs the R package mice; install it")
    data <- lapply(seq_len(data$m), function(set) mice::complete(data, set))
  }
  if (is.data.frame(data) || length(data) == 0 || !all(vapply(data, is.data.frame, TRUE))) {
    fail("data must be a list of data frames, or a mids object")
  }
  if (!is.null(data2) && length(data2) != length(data)) fail("data2 must have one list for each data set")
  lapply(seq_along(data), function(set) list(data[[set]], data2[[set]]))
}

fit_multiple <- function(models, values, request, has_save_pars) {
  combine <- !isFALSE(values[["combine"]])
  # Sizes or integers that differ between the sets are refused, and so is a mistake, which the first run then meets too.
  fit <- if (combine) tryCatch(fit_together(models, values, request, has_save_pars), uhmc_error = function(cause) NULL)
  if (is.null(fit)) {
    if (!is.null(request$output)) fail("these data sets need a run each, so drop output")
    fits <- lapply(models, function(model) {
      # As in brms, default priors are those of the first set.
      model[c("model", "prior")] <- models[[1]][c("model", "prior")]
      fit_brms(model, values, request, has_save_pars)
    })
    if (!combine) {
      return(fits)
    }
    fit <- brms::combine_models(mlist = fits, check_data = FALSE)
  }
  structure(fit, nimp = length(models), class = c("uhmc_brmsfit", "brmsfit_multiple", "brmsfit"))
}

# One run, whose pairs each have one of the data sets.
fit_together <- function(models, values, request, has_save_pars) {
  program <- as.character(brms::stancode(models[[1]]))
  variables <- c(kept_variables(models[[1]], program, has_save_pars), set_label)
  program <- sub("\ndata {", "\ndata {\n  real uhmc_set;", program, fixed = TRUE)
  labelled <- paste0("\ngenerated quantities {\n  real ", set_label, " = uhmc_set;")
  program <- sub("\ngenerated quantities {", labelled, program, fixed = TRUE)

  sets <- Map(function(model, number) c(unclass(brms::standata(model)), uhmc_set = number), models, seq_along(models))
  differs <- function(name) !all(vapply(sets, function(set) identical(set[[name]], sets[[1]][[name]]), TRUE))
  differing <- union(Filter(differs, names(sets[[1]])), "uhmc_set")
  count <- length(sets)
  request$draws <- if (is.null(request[["draws"]])) max(4000, draws_a_set * count) else request[["draws"]] * count
  common <- sets[[1]][setdiff(names(sets[[1]]), differing)]
  inputs <- list(program, common, given = lapply(sets, `[`, differing), variables = variables)
  run <- do.call(sample_program, c(inputs, request))
  run$brms <- list(rename = !isFALSE(values[["rename"]]), has_save_pars = has_save_pars)
  with_a_chain_for_each_set(models[[1]], run)
}

# brms's own advice on checking such a fit counts on that order.
with_a_chain_for_each_set <- function(model, run) {
  lines <- lapply(run$files, readLines, encoding = "UTF-8")
  head_len <- match(FALSE, startsWith(lines[[1]], "#"))
  rows <- unlist(lapply(lines, function(own) own[!startsWith(own, "#")][-1]))
  column <- match(set_label, strsplit(lines[[1]][head_len], ",", fixed = TRUE)[[1]])
  chains <- split(rows, as.numeric(vapply(strsplit(rows, ",", fixed = TRUE), `[`, "", column)))
  if (length(chains) < length(run$inputs$given)) fail("some data sets have no draws; ask for more")
  len <- min(lengths(chains))
  files <- tempfile(paste0("uhmc-set-", seq_along(chains), "-"), fileext = ".csv")
  on.exit(unlink(files))
  for (set in seq_along(chains)) {
    header <- sub("(num_samples = )[0-9]+", paste0("\\1", len), lines[[1]][seq_len(head_len)])
    header <- sub("^# id = [0-9]+", paste("# id =", set), header)
    writeLines(c(header, stand_in_metric, chains[[set]][seq_len(len)]), files[set])
  }
  with_draws(model, run, files)
}
