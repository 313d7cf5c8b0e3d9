# A program and its data, as the command's arguments.

# All that a fit must keep to be run again. Functions for starting values are called now.
model_inputs <- function(program, data, init, variables, include_path, given) {
  from_here <- function(path) if (is.character(path) && length(path) == 1 && file.exists(path)) absolute(path) else path
  list(
    program = from_here(program), data = from_here(data), init = from_here(starting_values(init)),
    variables = variables, include_path = absolute(as.character(c(include_path, "."))),
    given = if (inherits(given, "brmsfit")) given$uhmc else given
  )
}

# A radius, the paths of files, or a list of values for each chain.
starting_values <- function(init) {
  if (is.function(init)) {
    call <- function(chain) if ("chain_id" %in% names(formals(init))) init(chain_id = chain) else init()
    return(lapply(1:4, call))
  }
  if (identical(init, "0")) {
    return(0)
  }
  if (length(init) == 0 || identical(init, "random")) {
    return(NULL)
  }
  if (is.list(init) && !is.null(names(init))) list(init) else init
}

# Calls `use` with the arguments. What is not a file yet is one for that long.
with_model <- function(inputs, use) {
  scratch <- tempfile("uhmc-model-")
  on.exit(unlink(scratch, recursive = TRUE))
  dir.create(scratch)
  several <- function(sets, role) {
    unlist(Map(function(set, number) values_file(set, role, scratch, number), sets, seq_along(sets)), use.names = FALSE)
  }
  init <- inputs$init
  given <- inputs$given
  if (is.data.frame(given)) fail("given must be a fit, or a list of data sets; put this one in a list")
  use(c(
    program_file(inputs$program, scratch),
    sprintf("--data=%s", values_file(inputs$data, "data", scratch)),
    sprintf("--init=%s", if (is.numeric(init) && length(init) == 1) sprintf("%.17g", init) else several(init, "init")),
    sprintf("--given=%s", if (inherits(given, "uhmc_fit")) directory_of(given) else several(given, "given")),
    if (length(inputs$variables) > 0) paste0("--variables=", paste(inputs$variables, collapse = ",")),
    sprintf("--include-path=%s", inputs$include_path)
  ))
}

program_file <- function(program, scratch) {
  if (!is.character(program) || length(program) == 0 || anyNA(program)) {
    fail("program must be the path of a .stan file, or a Stan program's text")
  }
  if (length(program) == 1 && grepl("^[^\n]*\\.stan$", program, ignore.case = TRUE)) {
    return(absolute(program))
  }
  if (!any(grepl("{", program, fixed = TRUE))) {
    fail("program is neither a Stan program's text nor a path that ends in .stan: ", program[1])
  }
  path <- file.path(scratch, "program.stan")
  writeLines(enc2utf8(as.character(program)), path, useBytes = TRUE)
  path
}

# R's dump format, which the command reads as CmdStan does.
values_file <- function(values, role, scratch, number = NULL) {
  if (is.character(values) && length(values) == 1) {
    return(absolute(values))
  }
  path <- file.path(scratch, paste0(role, number, if (length(values) == 0) ".json" else ".R"))
  if (length(values) == 0) {
    writeLines("{}", path)
    return(if (!is.null(number)) path)
  }
  if (!is.list(values) || is.null(names(values)) || !all(nzchar(names(values)))) {
    fail(role, " must be a list with a name for each variable, a data frame, or the path of a file")
  }
  # No program can ask for any other name.
  values <- Filter(Negate(is.null), as.list(values)[grepl("^[A-Za-z][A-Za-z0-9_.]*$", names(values))])
  writeLines(sprintf("\"%s\" <- %s", names(values), vapply(values, dumped, "")), path)
  path
}

# What Stan cannot use becomes a word, which is an error only if the program declares the variable.
dumped <- function(value) {
  numbers <- as_numbers(value)
  if (is.null(numbers)) {
    return(if (is.list(value)) "list()" else "\"text\"")
  }
  cells <- if (length(numbers) == 0) "double(0)" else paste0("c(", toString(sprintf("%.17g", numbers)), ")")
  if (length(dim(numbers)) < 2) cells else sprintf("structure(%s, .Dim = c(%s))", cells, toString(dim(numbers)))
}

# A numeric vector or array, or NULL.
as_numbers <- function(value) {
  if (is.data.frame(value)) {
    value <- data.matrix(value)
  }
  if (is.list(value)) {
    return(stacked(lapply(value, as_numbers)))
  }
  if (is.complex(value)) {
    return(array(c(Re(value), Im(value)), c(if (length(value) != 1) extent(value), 2)))
  }
  if (is.factor(value) || is.logical(value) || is.numeric(value)) array(as.double(unclass(value)), extent(value))
}

extent <- function(value) {
  if (is.null(dim(value))) length(value) else dim(value)
}

# A list of arrays of one shape is an array whose first index counts them.
stacked <- function(members) {
  shapes <- unique(lapply(members, dim))
  if (length(members) == 0) {
    return(double())
  }
  if (length(shapes) > 1 || is.null(shapes[[1]])) {
    return(NULL)
  }
  inner <- if (identical(shapes[[1]], 1L)) integer() else shapes[[1]]
  aperm(array(unlist(members), c(inner, length(members))), c(length(inner) + 1, seq_along(inner)))
}
