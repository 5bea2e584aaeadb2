//! Whether the microphone is in the ear that is measured, and whether that ear is the only one
//! that its output reaches. Both outputs play the same quiet sweep.

use super::gains::Gains;
use crate::base::error::{Result, bail};
use crate::stimulus::ears::Side;

/// With the other output louder by this much, the microphone is in its ear.
const WRONG_EAR_DB: f64 = 10.0;
/// The same, if the two sounds come from different speakers.
const LOUDER_DB: f64 = 3.0;
/// Two outputs that drive one speaker within this of each other are mixed.
const MIXED_DB: f64 = 15.0;
const WELL_APART_DB: f64 = 25.0;

/// Each is `None` if the microphone did not hear that output.
pub fn judge(side: Side, own: Option<&Gains>, other: Option<&Gains>) -> Result<()> {
    let Some(other) = other else {
        return Ok(());
    };
    let name = side.name();
    let other_name = match side {
        Side::Left => Side::Right.name(),
        Side::Right => Side::Left.name(),
    };
    let apart_db = own.map_or(f64::NEG_INFINITY, |own| own.above_db(other));
    let is_one_speaker = own.is_some_and(|own| own.has_shape_of(other));
    let wrong_from_db = if is_one_speaker {
        WRONG_EAR_DB
    } else {
        LOUDER_DB
    };
    if apart_db < -wrong_from_db {
        bail!("the microphone is not in the {name} ear: it hears the {other_name} ear's output \
               better, so it is in the {other_name} ear, or the earphones are swapped";
            "move it to the {name} ear, or exchange the earphones' cables");
    }
    if is_one_speaker && apart_db < MIXED_DB {
        bail!("the two ears' outputs are mixed: the {name} ear's speaker also plays the \
               {other_name} ear's signal, within {:.0} dB", apart_db.abs();
            "turn off mono audio, crossfeed and spatial sound, and look for a mono plug, an \
             amplifier set to mono, or a broken ground wire");
    }
    if apart_db < WELL_APART_DB {
        say!(
            "warning: crosstalk: the {other_name} ear's sound reaches the {name} ear only \
             {apart_db:.0} dB weaker than its own, so no sound is in one ear alone, and one in \
             both is louder than stated; use earphones, and check their seal"
        );
    }
    Ok(())
}
