//! The progress bar, on standard error and only on a terminal.

use std::cell::Cell;

use indicatif::{ProgressBar, ProgressStyle};
use unbiased_hmc::Progress;

const TICKS: u64 = 10_000;

pub struct Bar {
    bar: ProgressBar,
    measuring: Cell<bool>,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the template is well formed")
}

impl Bar {
    pub fn new() -> Self {
        Self {
            bar: ProgressBar::new(TICKS).with_style(style("{spinner} {msg} ({elapsed})")),
            measuring: Cell::new(false),
        }
    }

    pub fn show(&self, progress: Progress) {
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
