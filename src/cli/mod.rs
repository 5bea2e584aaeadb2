//! The command line: one file for each command, with its arguments. It wires the layers together.

mod analyze;
mod calibrate;
mod check;
mod console;
mod demo;
mod devices;
mod export;
mod import;
mod import_sorted;
mod init;
mod options;
mod predict;
mod render;
mod replay;
mod run;

use crate::base::error::Result;
use crate::base::progress;
use analyze::Analyze;
use calibrate::Calibrate;
use check::Check;
use clap::{CommandFactory, Parser, Subcommand};
use console::Console;
use demo::Demo;
use devices::Devices;
use export::Export;
use import::Import;
use import_sorted::ImportSorted;
use init::Init;
use options::Files;
use predict::Predict;
use replay::Replay;
use run::Run;
use std::process::ExitCode;

const EXAMPLES: &str = "Examples:
  ripplerig demo
  ripplerig init lab
  ripplerig check --rig lab/rig.toml --live
  ripplerig run lab/protocol.toml --rig lab/rig.toml --out unit01
  ripplerig console --rig lab/rig.toml --dir today
  ripplerig analyze unit01 --out unit01/report";

/// Play ripples and TORCs, timestamp spikes, and watch the receptive field converge
#[derive(Parser)]
#[command(name = "ripplerig", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Calibrate, record and analyse on a simulated rig; needs no hardware and makes no sound
    #[command(after_help = examples(&["ripplerig demo --out demo --speed 1"]))]
    Demo(Demo),
    /// Write commented starter files: a rig for this computer, a protocol, a calibration profile,
    /// and the papers' protocols
    #[command(after_help = examples(&["ripplerig init lab"]))]
    Init(Init),
    /// List sound cards and serial ports, with the ids to paste into a rig file
    #[command(after_help = examples(&["ripplerig devices", "ripplerig devices --all"]))]
    Devices(Devices),
    /// Validate files and print duration, peak level and headroom; with --live, test the wiring
    #[command(after_help = examples(&[
        "ripplerig check protocol.toml --rig rig.toml",
        "ripplerig check --rig rig.toml --live",
        "ripplerig check --profile profile.toml --json",
    ]))]
    Check(Check),
    /// Measure the speaker chain and design its equalizer
    #[command(after_help = examples(&[
        "ripplerig calibrate profile.toml --rig rig.toml --out speaker.toml --update-rig",
        "ripplerig calibrate profile.toml --rig rig.toml --verify",
    ]))]
    Calibrate(Calibrate),
    /// Record a session; it ends by itself, or cleanly on Ctrl-C
    #[command(after_help = examples(&[
        "ripplerig run protocol.toml --rig rig.toml --out unit01",
        "ripplerig run protocol.toml --rig rig.toml --out unit01 --resume",
    ]))]
    Run(Run),
    /// Run a day's work from the browser: search, queue protocols, and see the results
    #[command(after_help = examples(&["ripplerig console --rig rig.toml --dir today"]))]
    Console(Console),
    /// Write each stimulus as a WAV file, exactly as it would be played
    #[command(after_help = examples(&[
        "ripplerig render protocol.toml --rig rig.toml --out rendered",
    ]))]
    Render(Files),
    /// Make a session from tables of trials and spikes
    #[command(after_help = examples(&[
        "ripplerig import --protocol protocol.toml --trials trials.csv --spikes spikes.csv --out \
         unit01",
    ]))]
    Import(Import),
    /// Add spikes sorted by Kilosort or phy to a recorded session
    #[command(after_help = examples(&[
        "ripplerig import-sorted unit01 --phy kilosort4 --recording recording1",
        "ripplerig analyze unit01 --sorting phy --out sorted",
    ]))]
    ImportSorted(ImportSorted),
    /// Write results.json, figures, tables and report.html
    #[command(after_help = examples(&[
        "ripplerig analyze unit01 --out report",
        "ripplerig analyze unit01 --out early --trials 1-90",
    ]))]
    Analyze(Analyze),
    /// Predict the response to a sound, and score it if the session played that sound
    #[command(after_help = examples(&[
        "ripplerig predict unit01 call.wav --out call",
        "ripplerig predict unit01 --stimulus torc03 --out torc03",
    ]))]
    Predict(Predict),
    /// Show a stored session on the live page
    #[command(after_help = examples(&["ripplerig replay unit01 --speed 20"]))]
    Replay(Replay),
    /// Write a session as NWB, or as CSV that `import` reads back
    #[command(after_help = examples(&[
        "ripplerig export unit01 --nwb unit01.nwb --details subject.toml",
        "ripplerig export unit01 --csv tables",
    ]))]
    Export(Box<Export>),
    /// Print a completion script for a shell
    #[command(after_help = examples(&["source <(ripplerig completions bash)"]))]
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
}

fn examples(commands: &[&str]) -> String {
    let plural = if commands.len() > 1 { "s" } else { "" };
    format!("Example{plural}:\n  {}", commands.join("\n  "))
}

pub fn run_command_line() -> ExitCode {
    match dispatch(Arguments::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            say!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn dispatch(command: Command) -> Result<()> {
    if !matches!(
        command,
        Command::Console(_) | Command::Run(_) | Command::Demo(_) | Command::Replay(_)
    ) {
        progress::show_from_now_on();
    }
    match command {
        Command::Demo(arguments) => demo::demo(&arguments),
        Command::Init(arguments) => init::init(&arguments),
        Command::Devices(arguments) => devices::devices(&arguments),
        Command::Check(arguments) => check::check(&arguments),
        Command::Calibrate(arguments) => calibrate::calibrate(&arguments),
        Command::Run(arguments) => run::run(&arguments),
        Command::Console(arguments) => console::console(&arguments),
        Command::Render(arguments) => render::render(&arguments),
        Command::Import(arguments) => import::import(&arguments),
        Command::ImportSorted(arguments) => import_sorted::import_sorted(&arguments),
        Command::Analyze(arguments) => analyze::analyze(&arguments),
        Command::Predict(arguments) => predict::predict(&arguments),
        Command::Replay(arguments) => replay::replay(&arguments),
        Command::Export(arguments) => export::export(*arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "ripplerig", &mut script);
            tell!("{}", String::from_utf8_lossy(&script));
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Arguments, CommandFactory};

    fn without_help(command: &clap::Command) -> Vec<String> {
        let name = command.get_name();
        let mut lacking = Vec::from_iter(command.get_about().is_none().then(|| name.to_owned()));
        for argument in command.get_arguments() {
            let help = argument.get_help().map(ToString::to_string);
            // A default alone does not say what the argument is.
            if help.is_none_or(|help| help.starts_with("[default")) {
                lacking.push(format!("{name} {}", argument.get_id()));
            }
        }
        lacking.extend(command.get_subcommands().flat_map(without_help));
        lacking
    }

    #[test]
    fn every_command_and_argument_has_help() {
        assert_eq!(without_help(&Arguments::command()), [""; 0]);
    }
}
