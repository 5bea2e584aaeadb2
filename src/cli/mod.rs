//! The command line. It wires the stages together.

mod arguments;
mod demo;
mod offline;
mod on_rig;

use crate::error::Result;
use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use std::process::ExitCode;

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
    match command {
        Command::Demo(arguments) => demo::demo(&arguments),
        Command::Init { dir } => crate::config::starter::write(&dir),
        Command::Devices => on_rig::devices(),
        Command::Check(arguments) => on_rig::check(&arguments),
        Command::Calibrate(arguments) => on_rig::calibrate(&arguments),
        Command::Run(arguments) => on_rig::run(&arguments),
        Command::Render(arguments) => on_rig::render(&arguments),
        Command::Import(arguments) => offline::import(&arguments),
        Command::ImportSorted(arguments) => offline::import_sorted(&arguments),
        Command::Analyze(arguments) => offline::analyze(&arguments),
        Command::Predict(arguments) => offline::predict(&arguments),
        Command::Replay(arguments) => offline::replay(&arguments),
        Command::Export(arguments) => offline::export(*arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "ripplerig", &mut script);
            tell!("{}", String::from_utf8_lossy(&script));
            Ok(())
        }
    }
}
