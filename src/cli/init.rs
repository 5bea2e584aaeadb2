//! `init`.

use super::devices::{serial_ports, usb_product};
use crate::base::error::{Error, Result};
use crate::config::starter::{self, Choices, Output, Route};
use crate::engine::devices::{self, Card, Direction};
use crate::record::interrupt;
use clap::Args;
use dialoguer::Select;
use dialoguer::console::Term;
use std::io::{IsTerminal, stderr, stdin};
use std::path::PathBuf;

const USUAL_RATE_HZ: u32 = 48_000;

#[derive(Args)]
pub struct Init {
    /// The folder to write to; it is created if missing
    pub dir: PathBuf,
    /// Take the likeliest card and the first USB serial port, even in a terminal
    #[arg(long)]
    pub no_prompt: bool,
}

pub fn init(arguments: &Init) -> Result<()> {
    let has_terminal = stdin().is_terminal() && stderr().is_terminal();
    // No answer could be written where there is a rig already.
    let is_new = !arguments.dir.join(starter::RIG_FILE).exists();
    let choices = if has_terminal && is_new && !arguments.no_prompt {
        ask()?
    } else {
        usual_choices()
    };
    starter::write(&arguments.dir, &choices)
}

fn usual_choices() -> Choices {
    // Without a card, the shipped files name ALSA's default, which is usually a sound server.
    let card = if cfg!(target_os = "linux") {
        devices::hardware_outputs(&devices::cards())
            .first()
            .copied()
            .cloned()
    } else {
        devices::default_card(Direction::Output)
    };
    let ports = serial_ports();
    let usb_port = ports.iter().find(|port| usb_product(port).is_some());
    Choices {
        output: card.as_ref().and_then(output_of),
        port: usb_port.map(|port| port.port_name.clone()),
        route: Route::Serial,
    }
}

/// `None` if it cannot play. A card itself is offered even while a sound server holds it.
fn output_of(card: &Card) -> Option<Output> {
    let while_busy_hz = card.is_hardware().then_some(USUAL_RATE_HZ);
    Some(Output {
        id: card.id.clone(),
        name: card.name.clone(),
        rate_hz: card
            .nearest_rate_hz(Direction::Output, USUAL_RATE_HZ)
            .or(while_busy_hz)?,
    })
}

fn ask() -> Result<Choices> {
    let cards = devices::cards();
    let others = cards
        .iter()
        .filter(|card| !card.is_converter() && !card.is_hardware());
    let offered = devices::hardware_outputs(&cards).into_iter().chain(others);
    let outputs: Vec<Output> = offered.filter_map(output_of).collect();
    let mut labels: Vec<String> = outputs
        .iter()
        .map(|output| format!("{} ({})", output.name, output.id))
        .collect();
    labels.push("A simulated rig, with no hardware".to_owned());
    labels.push("Another, which I will enter in rig.toml".to_owned());
    let picked = pick("Which sound card plays the stimuli?", &labels)?;
    if picked == outputs.len() {
        return Ok(Choices {
            route: Route::Simulated,
            ..usual_choices()
        });
    }
    ask_for_spikes(outputs.get(picked).cloned())
}

fn ask_for_spikes(output: Option<Output>) -> Result<Choices> {
    let others = [
        (Route::Serial, "A timestamper that is not plugged in now"),
        (Route::LineIn, "TTL pulses on the sound card's input"),
        (
            Route::Electrode,
            "The electrode signal on the sound card's input",
        ),
        (Route::OpenEphys, "Open Ephys"),
    ];
    let ports = serial_ports();
    let mut labels = Vec::new();
    for port in &ports {
        let product = usb_product(port).unwrap_or("not USB");
        labels.push(format!("A timestamper on {} ({product})", port.port_name));
    }
    labels.extend(others.map(|(_, label)| label.to_owned()));
    let picked = pick("Where do the spikes come from?", &labels)?;
    let route = match picked.checked_sub(ports.len()) {
        Some(other) => others[other].0,
        None => Route::Serial,
    };
    Ok(Choices {
        output,
        port: ports.get(picked).map(|port| port.port_name.clone()),
        route,
    })
}

fn pick(question: &str, labels: &[String]) -> Result<usize> {
    // Otherwise Ctrl-C would end the program while the menu hides the cursor.
    interrupt::catch();
    let menu = Select::new().with_prompt(question).items(labels).default(0);
    menu.interact().map_err(|cause| {
        let _ = Term::stderr().show_cursor();
        Error::new(
            format!("nothing was chosen, and nothing is written: {cause}"),
            "choose with the arrow keys and Enter, or add --no-prompt",
        )
    })
}
