uhmc_sample <- function(program, data = NULL, ..., init = NULL, variables = NULL, include_path = NULL,
                        output = NULL, progress = TRUE, given = NULL) {
  with_own_draws(sample_program(
    program, data, ...,
    init = init, variables = variables, include_path = include_path, output = output, progress = progress, given = given
  ))
}

# The run, whose draws are still in its files.
sample_program <- function(program, data = NULL, ..., init = NULL, variables = NULL, include_path = NULL,
                           output = NULL, progress = TRUE, given = NULL) {
  inputs <- model_inputs(program, data, init, variables, include_path, given)
  directory <- absolute(if (is.null(output)) tempfile("uhmc-run-") else output)
  options <- c(paste0("--output=", directory), setting_arguments(list(...)))
  result <- with_model(inputs, function(model) run_command(c("run", model, options), progress))
  new_fit(result, directory, inputs, list(..., progress = progress))
}

uhmc_resume <- function(directory, program, data = NULL, ..., init = NULL, variables = NULL, include_path = NULL,
                        progress = TRUE, given = NULL) {
  is_brms <- inherits(directory, "brmsfit")
  if (missing(program)) {
    earlier <- repeatable_run(directory)
    inputs <- earlier$inputs
  } else {
    earlier <- if (is_brms) directory$uhmc else if (is.list(directory)) directory
    inputs <- model_inputs(program, data, init, variables, include_path, given)
  }
  place <- directory_of(directory)
  settings <- list(...)
  options <- setting_arguments(settings)
  result <- with_model(inputs, function(model) run_command(c("resume", place, options, "--", model), progress))
  run <- new_fit(result, place, inputs, earlier$request)
  run$resumes <- c(earlier$resumes, list(settings))
  if (!is_brms) {
    return(with_own_draws(run))
  }
  run$brms <- first_given(earlier$brms, list(rename = TRUE))
  if (length(inputs$given) > 0) with_a_chain_for_each_set(directory, run) else with_draws(directory, run)
}

uhmc_generate <- function(fit, program, data = NULL, variables = NULL, include_path = NULL, seed = 1) {
  output <- tempfile("uhmc-draws-")
  on.exit(unlink(output, recursive = TRUE))
  options <- c(paste0("--output=", output), setting_arguments(list(seed = seed)))
  inputs <- model_inputs(program, data, NULL, variables, include_path, NULL)
  files <- with_model(inputs, function(model) run_command(c("generate", directory_of(fit), model, options))$files)
  read_draws(files)$draws
}

# The one run behind a fit of either kind, which knows its model.
repeatable_run <- function(fit) {
  run <- if (inherits(fit, "brmsfit")) fit$uhmc else fit
  if (!inherits(run, "uhmc_fit") || is.null(run$inputs)) {
    fail("this needs the fit of one run, by this version of the package; give the program and data too, or fit again")
  }
  run
}

# A temporary directory ends with its R session. A run's seed and settings give the same run again.
directory_of <- function(fit) {
  if (is.character(fit)) {
    return(absolute(fit))
  }
  run <- if (inherits(fit, "brmsfit")) fit$uhmc else fit
  if (is.null(run$directory)) fail("this needs a saved run's directory, or the fit of one run")
  if (dir.exists(run$directory) || is.null(run$inputs)) {
    return(run$directory)
  }
  place <- tempfile("uhmc-run-")
  settings <- setting_arguments(run$request[names(run$request) != "progress"])
  with_model(run$inputs, function(model) {
    run_command(c("run", model, paste0("--output=", place), settings))
    for (later in run$resumes) run_command(c("resume", place, setting_arguments(later), "--", model))
  })
  place
}
