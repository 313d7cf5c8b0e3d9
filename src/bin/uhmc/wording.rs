//! The library's remedies, in the command's words.
//!
//! The library writes a setting or an action in backticks, by the name that Rust and Python give it. JSON
//! keeps those names, since any interface may read it.

use clap::CommandFactory;

use crate::arguments::Cli;

pub fn in_command_words(message: &str) -> String {
    if !message.contains('`') {
        return message.into();
    }
    let mut text = message.to_owned();
    let command = Cli::command();
    // Settings go first, since `draws` is both.
    for flag in command
        .get_subcommands()
        .flat_map(|action| action.get_arguments())
        .filter_map(|option| option.get_long())
    {
        let name = match flag.strip_prefix("no-") {
            Some(setting) => format!("`{setting}` off"),
            None => format!("`{flag}`"),
        };
        text = text.replace(&name.replace('-', "_"), &format!("--{flag}"));
    }
    for action in command.get_subcommands().map(|action| action.get_name()) {
        text = text.replace(&format!("`{action}`"), &format!("`uhmc {action}`"));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_become_flags_and_other_words_stay() {
        assert_eq!(
            in_command_words(
                "raise `max_iterations`, or `resume` with `control_variates` off; `beta` is data"
            ),
            "raise --max-iterations, or `uhmc resume` with --no-control-variates; `beta` is data"
        );
    }
}
