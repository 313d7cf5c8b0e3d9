//! Progress, on standard error: a bar on a terminal, and elsewhere a line now and then in a long run. A program that runs
//! the command sets `UHMC_PROGRESS=lines`, and gets a line for each change. Any other value silences those lines.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use unbiased_hmc::Progress;

use crate::output::say;

const TICKS: u64 = 10_000;
/// Between two lines in a log.
const LOG_INTERVAL: Duration = Duration::from_secs(30);

pub struct Bar {
    bar: ProgressBar,
    measuring: Cell<bool>,
    /// The least time between lines, if lines are wanted.
    interval: Option<Duration>,
    /// The last line, and when it was said.
    said: RefCell<(String, Instant)>,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the template is well formed")
}

impl Bar {
    pub fn new() -> Self {
        let bar = ProgressBar::new(TICKS).with_style(style("{spinner} {msg} ({elapsed})"));
        let interval = match std::env::var_os("UHMC_PROGRESS") {
            Some(style) => (style == "lines").then_some(Duration::ZERO),
            None => bar.is_hidden().then_some(LOG_INTERVAL),
        };
        Self {
            bar,
            measuring: Cell::new(false),
            interval,
            said: RefCell::new((String::new(), Instant::now())),
        }
    }

    pub fn show(&self, progress: Progress) {
        if let Some(interval) = self.interval {
            let share = progress.done.map_or(String::new(), |done| format!(", {:.0}%", 100.0 * done));
            let (line, mut said) = (format!("{}{share}", progress.stage), self.said.borrow_mut());
            if said.1.elapsed() >= interval && (said.0 != line || !interval.is_zero()) {
                say("progress", &line);
                *said = (line, Instant::now());
            }
            return;
        }
        if let Some(done) = progress.done {
            if !self.measuring.replace(true) {
                self.bar.set_style(style("{msg} {wide_bar} {percent}%, {eta} left"));
                self.bar.reset_eta();
            }
            self.bar.set_position((done * TICKS as f64) as u64);
        }
        self.bar.set_message(progress.stage);
        self.bar.tick();
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
