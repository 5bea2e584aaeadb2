//! `devices`.

use crate::base::error::Result;
use crate::config::simulation::SIMULATED_DEVICE;
use crate::engine::devices::{self, Card, Direction};
use serialport::SerialPortType;

pub fn devices() -> Result<()> {
    tell!("Sound cards (device = \"…\"):");
    for card in devices::cards() {
        tell!("  {}\n      {}; {}", card.id, card.name, offers(&card));
    }
    tell!("  {SIMULATED_DEVICE}\n      the simulated rig");
    tell!("Serial ports (port = \"…\"):");
    list_serial_ports();
    Ok(())
}

fn offers(card: &Card) -> String {
    let mut offers = Vec::new();
    for (name, direction) in [("out", Direction::Output), ("in", Direction::Input)] {
        if let Some(offer) = card.describe(direction) {
            offers.push(format!("{name}: {offer}"));
        }
    }
    if offers.is_empty() {
        "busy or unavailable".to_owned()
    } else {
        offers.join("; ")
    }
}

fn list_serial_ports() {
    let ports = serialport::available_ports().unwrap_or_else(|cause| {
        say!("warning: the serial ports cannot be listed: {cause}");
        Vec::new()
    });
    for port in &ports {
        tell!("  {}", port.port_name);
        if let SerialPortType::UsbPort(usb) = &port.port_type {
            tell!("      {}", usb.product.as_deref().unwrap_or("USB"));
        }
    }
    if ports.is_empty() {
        tell!("  none");
    }
}
