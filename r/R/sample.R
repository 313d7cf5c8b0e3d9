uhmc_sample <- function(program, data = NULL, ..., init = NULL, variables = NULL, include_path = NULL,
                        output = NULL, progress = TRUE) {
  scratch <- tempfile("uhmc-model-")
  on.exit(unlink(scratch, recursive = TRUE))
  directory <- absolute(if (is.null(output)) tempfile("uhmc-run-") else output)
  model <- model_arguments(program, data, init, variables, include_path, scratch)
  arguments <- c("run", model, paste0("--output=", directory), setting_arguments(list(...)))
  new_fit(run_command(arguments, progress), directory)
}

uhmc_resume <- function(directory, program, data = NULL, ..., init = NULL, variables = NULL, include_path = NULL,
                        progress = TRUE) {
  scratch <- tempfile("uhmc-model-")
  on.exit(unlink(scratch, recursive = TRUE))
  directory <- directory_of(directory)
  model <- model_arguments(program, data, init, variables, include_path, scratch)
  new_fit(run_command(c("resume", directory, setting_arguments(list(...)), "--", model), progress), directory)
}

uhmc_generate <- function(fit, program, data = NULL, variables = NULL, include_path = NULL, seed = 1) {
  scratch <- tempfile("uhmc-model-")
  on.exit(unlink(scratch, recursive = TRUE))
  model <- model_arguments(program, data, NULL, variables, include_path, scratch)
  options <- c(paste0("--output=", file.path(scratch, "draws")), setting_arguments(list(seed = seed)))
  read_draws(run_command(c("generate", directory_of(fit), model, options))$files)
}

directory_of <- function(run) {
  if (inherits(run, "uhmc_fit")) run$directory else absolute(run)
}
