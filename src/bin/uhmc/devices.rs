//! `uhmc devices`.

use unbiased_hmc::internal::devices::{self, Adapter, AdapterCheck};

use crate::output::{print, print_json};
use crate::status::Stop;

pub fn list(json: bool) -> Result<(), Stop> {
    let adapters = devices::adapters();
    let hardware = adapters.iter().find(|adapter| !adapter.software);
    if json {
        return print_adapters(&adapters, hardware.is_some());
    }
    let mut text = if adapters.is_empty() { "No GPU adapter was found.\n".to_owned() } else { String::new() };
    text.extend(adapters.iter().map(heading));
    print(&match hardware {
        Some(adapter) => {
            format!("{text}auto picks gpu ({}) for large jobs, and cpu for small ones\n", adapter.name)
        }
        None => format!("{text}auto picks cpu\n"),
    })
}

pub fn check(json: bool) -> Result<(), Stop> {
    let checks = devices::check();
    if json {
        print_adapters(&checks, checks.iter().any(|check| !check.adapter.software))?;
    } else {
        print(&checks.iter().map(describe).collect::<String>())?;
    }
    verdict(checks.iter().map(|check| (check.adapter.name.as_str(), check.passed)).collect())
}

fn print_adapters(adapters: &[impl serde::Serialize], has_hardware: bool) -> Result<(), Stop> {
    let auto = if has_hardware { "gpu" } else { "cpu" };
    print_json(&serde_json::json!({ "format": 1, "adapters": adapters, "auto": auto }))
}

fn heading(adapter: &Adapter) -> String {
    let kind = if adapter.software { "software" } else { "hardware" };
    format!("{} ({}, {kind})\n", adapter.name, adapter.api)
}

fn describe(check: &AdapterCheck) -> String {
    let mut text = heading(&check.adapter);
    for comparison in &check.comparisons {
        text += &format!(
            "  {:<20}{:<8}error {:.1e}, allowed {:.0e}\n",
            comparison.name,
            if comparison.passed { "ok" } else { "FAILED" },
            comparison.error,
            comparison.tolerance
        );
    }
    if let Some(tile) = &check.tile {
        text += &format!("  tile: {tile}\n");
    }
    if let Some(rate) = check.gradients_per_second {
        let caveat = if check.adapter.software { ", on the CPU: this is no GPU's speed" } else { "" };
        text += &format!("  German credit: {rate:.0} gradients a second{caveat}\n");
    }
    if let Some(failure) = &check.failure {
        text += &format!("  FAILED: {failure}\n");
    }
    text
}

/// From each adapter's name, and whether it passed.
fn verdict(outcomes: Vec<(&str, bool)>) -> Result<(), Stop> {
    let message = match outcomes.iter().find(|(_, passed)| !passed) {
        Some((name, _)) => format!(
            "the adapter \"{name}\" failed its check; update its driver, or use --backend cpu or another --device"
        ),
        None if outcomes.is_empty() => "no GPU adapter was found, so nothing was checked".to_owned(),
        None => return Ok(()),
    };
    Err(Stop::failure(message))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::status::FAILURE;

    #[test]
    fn one_failed_adapter_fails_the_command() {
        let stop = verdict(vec![("sound", true), ("faulty", false)]).unwrap_err();
        assert!(stop.status == FAILURE && stop.message.contains("faulty"), "{}", stop.message);
    }
}
