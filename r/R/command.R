# Finding and running the command. Its arguments never pass through a shell.

exit_status <- c(done = 0L, untrusted = 3L)

uhmc_command <- function() {
  chosen <- getOption("unbiasedhmc.command", Sys.getenv("UHMC"))
  # RStudio does not read the shell's PATH, to which Rust's installer adds this directory.
  home <- Sys.getenv("CARGO_HOME", file.path(Sys.getenv("USERPROFILE", path.expand("~")), ".cargo"))
  found <- Sys.which(if (nzchar(chosen)) path.expand(chosen) else c("uhmc", file.path(home, "bin", "uhmc")))
  if (!any(nzchar(found))) {
    fail(
      "the command ", if (nzchar(chosen)) chosen else "uhmc", " was not found. With Rust installed, run ",
      "`cargo install --path .` in a checkout of unbiased-hmc, or give its path in ",
      "options(unbiasedhmc.command = ...)"
    )
  }
  unname(found[nzchar(found)][1])
}

fail <- function(...) {
  stop(errorCondition(paste0(...), class = "uhmc_error"))
}

caution <- function(...) {
  warning(warningCondition(paste0(...), class = "uhmc_warning"))
}

distrust <- function(heading, reasons) {
  warning(warningCondition(paste(c(heading, reasons), collapse = "\n"), class = c("uhmc_untrusted", "uhmc_warning")))
}

# The JSON that the command prints, as a list.
run_command <- function(arguments, progress = FALSE) {
  width <- 0
  started <- Sys.time()
  wait <- 5
  show <- function(line, process) {
    text <- sub("^progress: ", "", line)
    if (text != line && interactive()) {
      width <<- max(width, nchar(text))
      message("\r", formatC(text, width = -width), appendLF = FALSE)
    } else if (text != line && difftime(Sys.time(), started, units = "secs") > wait) {
      # A log or a report keeps every line, so they come ever more seldom.
      wait <<- 2 * as.numeric(difftime(Sys.time(), started, units = "secs"))
      message(text)
    }
  }
  on.exit(if (width > 0) message("\r", strrep(" ", width), "\r", appendLF = FALSE))
  # On an interrupt processx ends the command, which a saved run survives.
  done <- processx::run(
    uhmc_command(), enc2native(c(arguments[1], "--json", arguments[-1])),
    env = c("current", UHMC_PROGRESS = if (progress) "lines" else "none"),
    stderr_line_callback = if (progress) show, error_on_status = FALSE, encoding = "UTF-8"
  )
  if (!done$status %in% exit_status) {
    fail(complaint(done))
  }
  jsonlite::parse_json(done$stdout, simplifyVector = TRUE, bigint_as_char = TRUE)
}

# The command's error, with its options spelled as this package's arguments.
complaint <- function(done) {
  lines <- strsplit(done$stderr, "\r?\n")[[1]]
  first <- match(TRUE, startsWith(lines, "error: "))
  if (is.na(first)) {
    return(paste0("uhmc ended with status ", done$status))
  }
  text <- sub("^error: ", "", lines[first])
  flags <- gregexpr("(?<![[:alnum:]/-])--[a-z][a-z-]*", text, perl = TRUE)
  regmatches(text, flags) <- lapply(regmatches(text, flags), function(flag) chartr("-", "_", substring(flag, 3)))
  excerpt <- grep("^[ 0-9]*\\|", lines[-seq_len(first)], value = TRUE)
  paste(c(text, excerpt), collapse = "\n")
}

switches <- c("control_variates", "reparameterise")
valued_settings <- c(
  "replicates", "target_se", "draws", "seed", "max_iterations", "backend", "device", "threads", "width", "preset",
  "plan", "kernel", "integrator", "step_size", "leapfrog_steps", "jitter", "kappa", "rwmh_scale", "rwmh_probability",
  "rwmh_schedule", "rwmh_coupling", "mala_threshold", "metric", "lag", "k", "m"
)

setting_arguments <- function(settings) {
  if (length(settings) > 0 && (is.null(names(settings)) || !all(nzchar(names(settings))))) {
    fail("every setting needs its name, as in seed = 2")
  }
  settings <- Filter(Negate(is.null), settings)
  as.character(unlist(Map(setting_argument, names(settings), settings)))
}

setting_argument <- function(name, value) {
  if (!name %in% c(switches, valued_settings)) {
    fail("there is no setting ", name, "; there are ", toString(c(valued_settings, switches)))
  }
  if (!is.atomic(value) || length(value) != 1 || is.na(value)) {
    fail(name, " must be one value that is not NA")
  }
  flag <- chartr("_", "-", name)
  if (name %in% switches) {
    if (!is.logical(value)) fail(name, " must be TRUE or FALSE")
    return(if (!value) paste0("--no-", flag))
  }
  text <- if (name == "plan") absolute(value) else if (is.numeric(value)) sprintf("%.17g", value) else value
  paste0(if (nchar(name) == 1) "-" else "--", flag, "=", text)
}

# So that no path is taken for an option, and none depends on the working directory.
absolute <- function(path) {
  path <- path.expand(path)
  ifelse(grepl("^([/\\\\]|[A-Za-z]:)", path), path, file.path(getwd(), path))
}
