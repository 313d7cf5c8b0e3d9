//! The progress bar, on standard error and only on a terminal. A program that runs the command sets
//! `UHMC_PROGRESS=lines`, and gets a line for each change.

use std::cell::{Cell, RefCell};

use indicatif::{ProgressBar, ProgressStyle};
use unbiased_hmc::Progress;

use crate::output::say;

const TICKS: u64 = 10_000;

pub struct Bar {
    bar: ProgressBar,
    measuring: Cell<bool>,
    /// The last line, if lines are wanted.
    said: Option<RefCell<String>>,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the template is well formed")
}

impl Bar {
    pub fn new() -> Self {
        Self {
            bar: ProgressBar::new(TICKS).with_style(style("{spinner} {msg} ({elapsed})")),
            measuring: Cell::new(false),
            said: std::env::var_os("UHMC_PROGRESS")
                .filter(|style| style == "lines")
                .map(|_| RefCell::default()),
        }
    }

    pub fn show(&self, progress: Progress) {
        if let Some(said) = &self.said {
            let share = progress.done.map_or(String::new(), |done| format!(", {:.0}%", 100.0 * done));
            let line = format!("{}{share}", progress.stage);
            if said.replace(line.clone()) != line {
                say("progress", &line);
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
