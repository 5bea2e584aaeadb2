//! Speed and memory, each against a baseline from the same run.

use super::report;
use crate::analysis::measures::quality;
use crate::analysis::{Analysis, Trial};
use crate::base::math::{Complex, minimum, turn};
use crate::base::random::{Purpose, Random};
use crate::base::text::number;
use crate::base::units::DbSpl;
use crate::engine::playlist::Playlist;
use crate::equalizer::chain::SpeakerChain;
use crate::equalizer::convolver::Filter;
use crate::models::events;
use crate::models::events::Script;
use crate::models::neurons;
use crate::models::neurons::{Experiment, Neuron, design};
use crate::models::{TORCS, protocol};
use crate::session::event::Event;
use crate::session::findings::Findings;
use crate::session::findings::analyse;
use crate::session::writer::LogWriter;
use crate::session::{Manifest, Session};
use std::f64::consts::TAU;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

fn fastest_s<T>(tries: usize, mut work: impl FnMut() -> T) -> f64 {
    minimum((0..tries).map(|_| {
        let began = Instant::now();
        black_box(work());
        began.elapsed().as_secs_f64()
    }))
}

pub fn synthesis() {
    for (tones, rate_hz) in [(101, 48_000), (501, 192_000)] {
        let torc =
            "[torcs]\nvelocity_hz = { from = 4, to = 48, step = 4 }\ndensity_cyc_per_oct = 1.4";
        let protocol = Arc::new(protocol(&format!("[carrier]\ntones = {tones}\n{torc}")));
        let carrier = protocol.carrier.tones(1);
        // Two sine calls a tone, which is less than twelve ripples would really need.
        let direct = |frame: u32| {
            let time_s = f64::from(frame) / f64::from(rate_hz);
            let envelope = |octave: f64| 1.0 + 0.9 * (TAU * (24.0 * time_s + 1.4 * octave)).sin();
            carrier
                .iter()
                .map(|tone| {
                    tone.amplitude
                        * envelope(tone.octave)
                        * (TAU * tone.frequency_hz * time_s + tone.phase_rad).sin()
                })
                .sum::<f64>()
        };
        let baseline_s = fastest_s(2, || (0..2 * rate_hz).map(direct).collect::<Vec<_>>());
        let mut playlist =
            Playlist::new(protocol.clone(), SpeakerChain::flat(rate_hz, DbSpl(100.0)))
                .expect("a playable protocol");
        let plain_s = fastest_s(20, || playlist.voice(0).render());
        playlist.chain.filter = Some(Filter::new(&vec![1e-3; rate_hz as usize * 72 / 100]));
        let equalized_s = fastest_s(10, || playlist.voice(0).render());
        let [direct, ours, equalized] =
            [baseline_s, plain_s, equalized_s].map(|seconds| number(2.0 / seconds));
        tell!(
            "{tones} tones at {rate_hz} Hz, times real time: direct f64 {direct}, synthesizer {ours}, with the longest equalizer {equalized}"
        );
        report(
            "  synthesizer over direct f64",
            baseline_s / plain_s,
            100.0..,
        );
    }
}

struct Scratch(PathBuf);

impl Scratch {
    fn new(name: &str) -> Self {
        Self(std::env::temp_dir().join(format!("ripplerig-bench-{}-{name}", std::process::id())))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}

/// Parses, logs, times and (with `analysis`) accumulates a made-up session. Returns the spikes made,
/// the spikes counted, and the seconds spent on making them up.
fn record(
    folder: &Path,
    seconds: f64,
    units: usize,
    mut analysis: Option<&mut Analysis>,
) -> (u64, u64, f64) {
    let manifest = Manifest::new(protocol(TORCS), events::timing(), None).expect("a manifest");
    let (session, file) = Session::create(folder, manifest, &[]).expect("a scratch session");
    let (mut log, mut timeline) = (
        LogWriter::new(file, session.log_path(), Default::default()),
        session.timeline(),
    );
    log.append(&Event::Manifest(Box::new(session.manifest.clone())));
    let (mut random, mut made, mut working) =
        (Random::new(0, Purpose::Simulation, 0), 0, Duration::ZERO);
    let spikes = |from_s: f64, to_s: f64| {
        let next = |time_s: &f64| {
            Some(time_s + random.exponential() / (20.0 * units as f64))
                .filter(|&time_s| time_s < to_s)
        };
        let times_s: Vec<f64> = std::iter::successors(Some(from_s), next).skip(1).collect();
        made += times_s.len() as u64;
        times_s
            .into_iter()
            .map(|time_s| (time_s, random.below(units)))
            .collect()
    };
    let mut take = events::parsing(|event| {
        log.append(&event);
        log.flush().expect("room for the log");
        let outcomes = timeline.feed(&event);
        if let Some(analysis) = &mut analysis {
            outcomes
                .into_iter()
                .for_each(|outcome| outcome.apply_to(analysis));
        }
    });
    let began = Instant::now();
    let script = Script {
        protocol: &session.manifest.protocol,
        seconds,
        device_s: &|s| s * 1.000_1,
        pulse_loss: 0.0,
        stray_pulses_hz: 0.0,
        jitter_s: 0.0,
    };
    script.play(spikes, |part| {
        let began = Instant::now();
        take(part);
        working += began.elapsed();
    });
    let making_s = (began.elapsed() - working).as_secs_f64();
    drop(take);
    log.close().expect("a closed log");
    assert!(timeline.ledger.exclusions.is_empty());
    (
        made,
        timeline.ledger.units.iter().map(|unit| unit.spikes).sum(),
        making_s,
    )
}

/// (processor seconds of all threads, peak resident megabytes); NaN where there is no /proc.
fn usage() -> (f64, f64) {
    let read =
        |name: &str| std::fs::read_to_string(format!("/proc/self/{name}")).unwrap_or_default();
    let number = |word: Option<&str>| {
        word.and_then(|word| word.parse::<f64>().ok())
            .unwrap_or(f64::NAN)
    };
    let (stat, status) = (read("stat"), read("status"));
    let ticks = |field: usize| {
        number(
            stat.rsplit(')')
                .next()
                .and_then(|rest| rest.split_whitespace().nth(field)),
        )
    };
    (
        (ticks(11) + ticks(12)) / 100.0,
        number(
            status
                .split("VmHWM:")
                .nth(1)
                .and_then(|rest| rest.split_whitespace().next()),
        ) * 1.024e-3,
    )
}

pub fn many_units() {
    let (scratch, before_s, mut analysis) = (
        Scratch::new("scale"),
        usage().0,
        Analysis::new(design(protocol(TORCS))),
    );
    let (made, counted, making_s) = record(&scratch.0, 3_600.0, 1_000, Some(&mut analysis));
    let (after_s, megabytes) = usage();
    tell!(
        "1,000 units at 20 spikes/s for an hour: {made} spikes, {} trials",
        analysis.trials()
    );
    report(
        "share of one core",
        (after_s - before_s - making_s) / 3_600.0,
        ..0.25,
    );
    report("peak memory in MB", megabytes, ..500.0);
    report("spikes lost", (made - counted) as f64, ..=0.0);
}

pub fn analysis() {
    let [short, long] = [1_800.0, 18_000.0].map(|seconds| {
        let scratch = Scratch::new("length");
        record(&scratch.0, seconds, 4, None);
        let session = Session::open(&scratch.0).expect("a session");
        let read = || analyse(&session, &(1..=usize::MAX)).expect("an analysis");
        let ((ledger, analysis), reading_s) = (read(), fastest_s(3, read));
        let findings = Findings {
            manifest: &session.manifest,
            ledger: &ledger,
            analysis: &analysis,
        };
        (
            reading_s,
            reading_s
                + fastest_s(1, || {
                    crate::report::write_all(
                        &findings,
                        &ledger.unit_order(),
                        &scratch.0.join("report"),
                    )
                    .is_ok()
                }),
        )
    });
    tell!(
        "analyze on 4 units: {} s for half an hour, {} s for five hours",
        number(short.1),
        number(long.1)
    );
    report(
        "ten times the session, whole command",
        long.1 / short.1,
        ..=12.0,
    );
    report(
        "ten times the session, reading and summing alone",
        long.0 / short.0,
        ..=12.0,
    );

    for (name, family) in [
        ("30 TORCs", TORCS),
        (
            "TORC method II",
            &TORCS.replace("[torcs]", "duration_s = 8.25\n[torcs]\nmethod = 2"),
        ),
        ("1,640 ripples", LARGE),
    ] {
        let design = design(protocol(family));
        let mut analysis = Analysis::new(design.clone());
        Experiment::new(&design, &Neuron::varied(0))
            .play_pass(&mut analysis, &mut Random::new(0, Purpose::Simulation, 0));
        report(
            &format!("regularized estimate, {name}, in seconds"),
            fastest_s(2, || neurons::regularized(&analysis)),
            ..1.0,
        );
    }
    if let Some((design, trials)) = super::efficiency::recording("ferret-torc-clear") {
        let ours_s = fastest_s(50, || {
            let mut analysis = Analysis::new(neurons::design((*design.protocol).clone()));
            trials
                .iter()
                .cloned()
                .for_each(|trial| analysis.accumulate(trial));
            (
                neurons::plain(&analysis),
                quality::snr(&design, &analysis.averages(0)),
            )
        });
        let fourier = |trial: &Trial| {
            (1..=12)
                .map(|k| {
                    trial
                        .spikes
                        .iter()
                        .map(|it| turn(4.0 * f64::from(k) * it.time_s))
                        .sum::<Complex>()
                })
                .sum::<Complex>()
        };
        let baseline_s = fastest_s(50, || trials.iter().map(fourier).sum::<Complex>());
        tell!(
            "plain estimate and SNR of ferret-torc-clear: {} times its bare Fourier sums",
            number(ours_s / baseline_s)
        );
        report("  in ms", ours_s * 1e3, ..5.0);
    }
}

const LARGE: &str = "[torcs]
velocity_hz = { from = 4, to = 160, step = 4 }
density_cyc_per_oct = { from = -4, to = 4, step = 0.2 }";
