//! `devices`.

use crate::base::error::Result;
use crate::config::simulation::SIMULATED_DEVICE;
use crate::engine::devices::{self, Card, Direction};
use clap::Args;
use serialport::{SerialPortInfo, SerialPortType};

#[derive(Args)]
pub struct Devices {
    /// Also list ALSA's plugins, which convert, resample or mix
    #[arg(long)]
    pub all: bool,
}

pub fn devices(arguments: &Devices) -> Result<()> {
    list_cards(arguments.all);
    tell!("Serial ports (port = \"…\"):");
    let ports = serial_ports();
    for port in &ports {
        tell!("  {}", port.port_name);
        if let Some(product) = usb_product(port) {
            tell!("      {product}");
        }
    }
    if ports.is_empty() {
        tell!("  none");
    }
    Ok(())
}

fn list_cards(with_plugins: bool) {
    let found = devices::cards();
    let is_listed =
        |card: &&Card| with_plugins || !(card.is_converter() || card.is_numbered_twin(&found));
    let mut cards: Vec<&Card> = found.iter().filter(is_listed).collect();
    cards.sort_by_key(|card| {
        (
            card.is_converter(),
            !card.serves(Direction::Output),
            !card.is_hardware(),
        )
    });
    let mut left_out = found.len() - cards.len();
    let mut unusable = Vec::new();
    tell!("Sound cards (device = \"…\"):");
    for card in cards {
        match offers(card) {
            Some(offers) => tell!("  {}\n      {}; {offers}", card.id, card.name),
            None if card.is_sound_server() && !with_plugins => left_out += 1,
            None => unusable.push(card),
        }
    }
    tell!("  {SIMULATED_DEVICE}\n      the simulated rig");
    for card in unusable {
        tell!("  {}\n      {}; busy or unavailable", card.id, card.name);
    }
    if left_out > 0 {
        tell!("  (--all adds {left_out} of ALSA's plugins)");
    }
}

fn offers(card: &Card) -> Option<String> {
    let mut offers = Vec::new();
    for (name, direction) in [("out", Direction::Output), ("in", Direction::Input)] {
        if let Some(offer) = card.describe(direction) {
            offers.push(format!("{name}: {offer}"));
        }
    }
    (!offers.is_empty()).then(|| offers.join("; "))
}

/// USB ports first.
pub fn serial_ports() -> Vec<SerialPortInfo> {
    let mut ports = serialport::available_ports().unwrap_or_else(|cause| {
        say!("warning: the serial ports cannot be listed: {cause}");
        Vec::new()
    });
    // macOS lists each port twice, and its /dev/tty.* waits for a modem's carrier.
    ports.retain(|port| !port.port_name.starts_with("/dev/tty."));
    ports.sort_by_key(|port| (usb_product(port).is_none(), port.port_name.clone()));
    ports
}

pub fn usb_product(port: &SerialPortInfo) -> Option<&str> {
    match &port.port_type {
        SerialPortType::UsbPort(usb) => Some(usb.product.as_deref().unwrap_or("USB")),
        _ => None,
    }
}
