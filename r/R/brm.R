# brms writes the program and its data, and takes the draws back.

# With more group effects than this, only the variables that brms itself would save are kept.
many_effects <- 5000

uhmc_brm <- function(formula, data, ...) {
  need_brms()
  caller <- parent.frame()
  parts <- split_call(match.call(), caller)
  values <- parts$values
  has_save_pars <- "save_pars" %in% names(parts$call)
  model <- function() if (brms::is.brmsfit(values[["fit"]])) values[["fit"]] else eval(parts$call, caller)
  cached(values, model, function(model) fit_brms(model, values, sampler_request(values), has_save_pars))
}

# As brm() treats file and file_refit. `make_model` gives the model, and `fit` its draws.
cached <- function(values, make_model, fit) {
  file <- values[["file"]]
  when <- first_given(values[["file_refit"]], getOption("brms.file_refit"), "never")
  when <- match.arg(when, c("never", "on_change", "always"))
  if (!is.null(file) && !grepl("\\.rds$", file, ignore.case = TRUE)) file <- paste0(file, ".rds")
  kept <- if (!is.null(file) && when != "always" && file.exists(file)) read_fit(file)
  if (!is.null(kept) && when == "never") {
    return(kept)
  }
  model <- make_model()
  if (isTRUE(values[["empty"]]) || isTRUE(values[["chains"]] == 0)) {
    return(as_uhmc_brmsfit(model))
  }
  if (!is.null(kept) && !has_changed(kept, model, isTRUE(values[["silent"]] >= 2))) {
    return(kept)
  }
  model <- fit(model)
  model$file <- file
  if (!is.null(file)) saveRDS(model, file, compress = first_given(values[["file_compress"]], TRUE))
  model
}

read_fit <- function(file) {
  kept <- tryCatch(readRDS(file), error = function(cause) NULL)
  if (!is.null(kept) && !brms::is.brmsfit(kept)) fail(file, " holds no brmsfit; choose another file")
  if (!is.null(kept)) kept$file <- file
  kept
}

has_changed <- function(kept, model, silent) {
  brms::brmsfit_needs_refit(
    kept, sdata = brms::standata(model), scode = brms::stancode(model), data = model$data, silent = silent
  )
}

fit_brms <- function(model, values, request, has_save_pars) {
  program <- as.character(brms::stancode(model))
  inputs <- list(program, unclass(brms::standata(model)), variables = kept_variables(model, program, has_save_pars))
  run <- do.call(sample_program, c(inputs, request))
  run$brms <- list(rename = !isFALSE(values[["rename"]]), has_save_pars = has_save_pars)
  with_draws(model, run)
}

# They are named one by one, since the command would otherwise leave the longest out.
kept_variables <- function(model, program, has_save_pars) {
  scratch <- tempfile("uhmc-model-")
  on.exit(unlink(scratch, recursive = TRUE))
  dir.create(scratch)
  variables <- run_command(c("check", program_file(program, scratch)))$variables
  effects <- sum(lengths(attr(model$ranef, "levels")[model$ranef$group]))
  if (has_save_pars || effects > many_effects) {
    variables <- setdiff(variables, utils::getFromNamespace("exclude_pars", "brms")(model))
  }
  variables
}

# The model with the draws of `run`, which are in `files`.
with_draws <- function(model, run, files = run$files) {
  if (length(files) == 0) fail("a brmsfit needs draws; drop draws = 0")
  model$criteria <- list()
  model$uhmc <- NULL
  model$fit <- brms::read_csv_as_stanfit(files, variables = c("lp__", setdiff(run$inputs$variables, set_label)))
  before <- first_draws(model)
  if (run$brms$rename) model <- brms::rename_pars(model)
  after <- first_draws(model)
  # brms does not say what it renamed, so variables are known again by their first draws.
  rows <- match(names(before)[match(after, before)], run$summary$variable)
  run$summary <- run$summary[rows[!is.na(rows)], ]
  run$summary$variable <- names(after)[!is.na(rows)]
  rownames(run$summary) <- NULL
  # The run is kept with its own chains, so that it goes where they go and ends where they do.
  attr(model$fit@sim$samples[[1]], "uhmc") <- list(run = run, chains = length(files))
  as_uhmc_brmsfit(model)
}

first_draws <- function(model) {
  first <- model$fit@sim$samples[[1]]
  stats::setNames(vapply(first, function(values) toString(utils::head(values, 8)), ""), model$fit@sim$fnames_oi)
}

as_uhmc_brmsfit <- function(model) {
  class(model) <- union("uhmc_brmsfit", class(model))
  # With this, readRDS() loads the package, and so its methods.
  attr(model, "package") <- topenv()
  model
}
