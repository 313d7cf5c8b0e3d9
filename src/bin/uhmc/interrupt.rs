//! Ctrl-C: the first asks the run to stop and sum up, and a later one ends the process at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use signal_hook::consts::SIGINT;
use signal_hook::flag;

use crate::status::INTERRUPTED;

/// `timeout` and other wrappers deliver one interruption twice, which must not cost the summary.
const ECHO: Duration = Duration::from_millis(500);

/// A flag that Ctrl-C sets from now on.
pub fn catch() -> Arc<AtomicBool> {
    let [pressed, impatient] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
    // Where no handler can be set, Ctrl-C ends the process, which a saved run survives too.
    drop(flag::register_conditional_shutdown(SIGINT, INTERRUPTED.into(), impatient.clone()));
    drop(flag::register(SIGINT, pressed.clone()));
    let watched = pressed.clone();
    drop(thread::Builder::new().spawn(move || {
        while !watched.load(Relaxed) {
            thread::sleep(ECHO / 4);
        }
        thread::sleep(ECHO);
        impatient.store(true, Relaxed);
    }));
    pressed
}
