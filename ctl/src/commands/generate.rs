//! The man page and shell completions, from the command line's own definition.

use crate::output;
use anyhow::Result;
use clap::{Command, ValueEnum};
use clap_complete::Shell;
use clap_mangen::Man;

/// Print the man page, or completions for a shell
#[derive(clap::Args)]
pub struct Args {
    what: What,
}

#[derive(Clone, Copy, ValueEnum)]
enum What {
    Man,
    Bash,
    Zsh,
    Fish,
}

impl Args {
    pub fn run(self, cli: Command) -> Result<()> {
        output::write(match self.what {
            What::Man => man_page(cli)?,
            What::Bash => completions(cli, Shell::Bash),
            What::Zsh => completions(cli, Shell::Zsh),
            What::Fish => completions(cli, Shell::Fish),
        })
    }
}

fn completions(mut cli: Command, shell: Shell) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut cli, "estpctl", &mut script);
    script
}

fn man_page(cli: Command) -> Result<Vec<u8>> {
    let mut command = cli.disable_help_subcommand(true);
    command.build();
    let man = Man::new(command.clone())
        .title("ESTPCTL")
        .section("8")
        .manual("System Administration");
    let mut page = Vec::new();
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_options_section(&mut page)?;
    page.extend(b".SH COMMANDS\n");
    describe(&command, &mut page)?;
    page.extend(include_bytes!("man_tail.roff"));
    Ok(page)
}

/// Appends a subsection for each command under `parent`, so that one page holds them all.
fn describe(parent: &Command, page: &mut Vec<u8>) -> Result<()> {
    for command in parent.get_subcommands() {
        if command.has_subcommands() {
            describe(command, page)?;
            continue;
        }
        let command = command.clone().mut_args(|arg| {
            let is_common = ["help", "json"].contains(&arg.get_id().as_str());
            arg.hide(is_common)
        });
        let name = command.get_bin_name().unwrap_or_default().to_owned();
        let man = Man::new(command);
        let mut sections = Vec::new();
        man.render_synopsis_section(&mut sections)?;
        man.render_description_section(&mut sections)?;
        man.render_options_section(&mut sections)?;
        page.extend(format!(".SS {name}\n").bytes());
        for line in String::from_utf8(sections)?.lines() {
            page.extend(if line.starts_with(".SH") { ".PP" } else { line }.bytes());
            page.push(b'\n');
        }
    }
    Ok(())
}
