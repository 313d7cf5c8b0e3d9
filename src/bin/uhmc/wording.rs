//! The library's remedies, in the command's words.
//!
//! The library writes a setting or an action in backticks, by the name that Rust and Python give it.

use clap::CommandFactory;

use crate::arguments::Cli;

pub fn in_command_words(message: &str) -> String {
    if !message.contains('`') {
        return message.into();
    }
    let mut text = message.replace("`control_variates` off", "--no-control-variates");
    for action in Cli::command().get_subcommands() {
        text = text.replace(&format!("`{}`", action.get_name()), &format!("`uhmc {}`", action.get_name()));
        for flag in action.get_arguments().filter_map(|option| option.get_long()) {
            text = text.replace(&format!("`{}`", flag.replace('-', "_")), &format!("--{flag}"));
        }
    }
    text
}

pub fn all_in_command_words(messages: &[String]) -> Vec<String> {
    messages.iter().map(|message| in_command_words(message)).collect()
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
