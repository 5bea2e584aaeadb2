//! FLAC, held against the length and the checksum in its header.

use super::{Channel, NO_LENGTH, Source, cut_short, unreadable};
use crate::base::error::Result;
use std::io::{ErrorKind, Seek, SeekFrom};
use symphonia::core::codecs::audio::AudioDecoderOptions;
use symphonia::core::errors::Error as Failure;
use symphonia::core::formats::{FormatReader, TrackType};
use symphonia::core::io::MediaSourceStream;
use symphonia::core::packet::Packet;
use symphonia::default::formats::FlacReader;

pub fn read(mut source: Source, start: u64, wanted: Option<usize>) -> Result<Channel> {
    source.seek(SeekFrom::Start(start)).map_err(unreadable)?;
    let stream = MediaSourceStream::new(source, Default::default());
    let mut reader = FlacReader::try_new(stream, Default::default()).map_err(unreadable)?;
    let track = reader.default_track(TrackType::Audio);
    let stated_frames = track.and_then(|track| track.num_frames);
    let Some(parameters) = track.and_then(|track| track.codec_params.as_ref()?.audio()) else {
        return Err(unreadable("it holds no sound"));
    };
    let channels = parameters.channels.as_ref().map_or(0, |set| set.count());
    let mut channel = Channel::new(parameters.sample_rate.unwrap_or(0), channels, wanted)?;
    match stated_frames {
        Some(frames) => channel.reserve(frames)?,
        None => channel.warnings.push(NO_LENGTH.to_owned()),
    }
    let mut decoder = symphonia::default::get_codecs()
        .make_audio_decoder(parameters, &AudioDecoderOptions::default().verify(true))
        .map_err(unreadable)?;
    while let Some(packet) = next_packet(&mut reader)? {
        let audio = decoder.decode(&packet).map_err(unreadable)?;
        channel.add(&audio, usize::MAX);
        // A file that states no length must not fill the memory.
        channel.check_duration(channel.samples.len().max(channel.rate_hz as usize) as u64)?;
    }
    let frames = channel.samples.len() as u64;
    if let Some(stated) = stated_frames
        && frames < stated
    {
        return Err(cut_short(frames, stated, "samples"));
    }
    if decoder.finalize().verify_ok == Some(false) {
        return Err(unreadable("it is damaged, as its checksum shows"));
    }
    channel.check_duration(frames)?;
    channel.samples.shrink_to_fit();
    Ok(channel)
}

/// An early end shows in the count of samples.
fn next_packet(reader: &mut FlacReader) -> Result<Option<Packet>> {
    match reader.next_packet() {
        Err(Failure::IoError(cause)) if cause.kind() == ErrorKind::UnexpectedEof => Ok(None),
        other => other.map_err(unreadable),
    }
}
