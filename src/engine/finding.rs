//! Which card a rig file means.

use super::devices::{Card, Direction, cards};
use crate::base::error::{Result, bail};
use crate::config::rig::could_mean;

/// Finds the card with this id, or the only one in whose id or name `wanted` occurs.
///
/// Where outputs and inputs are separate devices, an output stands for its card's input too.
pub fn find(wanted: &str, direction: Direction) -> Result<Card> {
    let cards = cards();
    if let Some(card) = only_match(&cards, wanted, direction)? {
        return Ok(card.clone());
    }
    if direction == Direction::Input
        && let Some(output) = only_match(&cards, wanted, Direction::Output)?
    {
        let input = input_of(output, &cards)?;
        say!("input: {}, which belongs to {}", input.name, output.name);
        return Ok(input.clone());
    }
    let known = cards
        .iter()
        .filter(|card| card.serves(direction) && !card.is_converter());
    bail!("no sound card matches `{wanted}` (found: {})", list(known);
        "paste the id of an {} from `ripplerig devices`", direction.name())
}

fn only_match<'a>(
    cards: &'a [Card],
    wanted: &str,
    direction: Direction,
) -> Result<Option<&'a Card>> {
    if let Some(card) = cards.iter().find(|card| card.id == wanted) {
        // ALSA's hints at a direction may be wrong.
        let serves = card.serves(direction) || !card.offers(direction).is_empty();
        return Ok(serves.then_some(card));
    }
    let named = cards
        .iter()
        .filter(|card| could_mean(wanted, &card.id, &card.name));
    // ALSA lists a card under many plugins, and its name means the card itself, even a busy one.
    let is_card = |card: &&Card| card.is_hardware() && card.serves(direction);
    let mut matches: Vec<&Card> = named.clone().filter(is_card).collect();
    if matches.len() > 1 {
        matches.retain(|card| !card.is_numbered_twin(cards));
    }
    if matches.is_empty() {
        matches = named
            .filter(|card| !card.offers(direction).is_empty())
            .collect();
    }
    if matches.len() > 1 {
        bail!("several sound cards match `{wanted}`: {}", list(matches);
            "use the whole id of one");
    }
    Ok(matches.first().copied())
}

/// The one input that is part of the same hardware as `output`.
fn input_of<'a>(output: &Card, cards: &'a [Card]) -> Result<&'a Card> {
    let inputs = cards.iter().filter(|card| card.serves(Direction::Input));
    let own: Vec<&Card> = inputs
        .clone()
        .filter(|card| card.adapter == output.adapter)
        .collect();
    let fix = "name the input as `device` under [spikes] or [microphone]";
    match own[..] {
        [input] => Ok(input),
        [] => bail!("{} is an output, and no input belongs to it (inputs: {})",
            output.name, list(inputs.filter(|card| !card.is_converter())); "{fix}"),
        _ => bail!("{} is an output, and several inputs belong to it: {}",
            output.name, list(own); "{fix}"),
    }
}

fn list<'a>(cards: impl IntoIterator<Item = &'a Card>) -> String {
    let entries: Vec<String> = cards
        .into_iter()
        .map(|card| format!("{} \"{}\"", card.id, card.name))
        .collect();
    if entries.is_empty() {
        return "none".to_owned();
    }
    entries.join(", ")
}
