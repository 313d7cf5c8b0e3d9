//! Ctrl-C: the first asks the run to stop and sum up, and a second ends the process at once.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::SIGINT;
use signal_hook::flag;

/// A flag that Ctrl-C sets from now on.
pub fn catch() -> Arc<AtomicBool> {
    let pressed = Arc::new(AtomicBool::new(false));
    // Where no handler can be set, Ctrl-C ends the process, which a saved run survives too.
    drop(flag::register_conditional_shutdown(SIGINT, crate::INTERRUPTED.into(), pressed.clone()));
    drop(flag::register(SIGINT, pressed.clone()));
    pressed
}
