//! Tests through the public API and the command. One binary, since each would link wgpu anew.

mod builder;
mod command;
mod common;
mod devices;
mod diagnostics;
mod draws;
mod estimator;
mod evidence;
mod funnels;
mod fuzz;
mod given;
mod honest_errors;
mod independence;
mod jumps;
mod layout;
mod manual;
mod paper;
mod promises;
mod released_api;
mod saved;
#[cfg(unix)]
mod saved_command;
mod stan;
mod stan_errors;
mod stan_identities;
mod stan_meaning;
mod study;
mod truncated;
mod tuning;
