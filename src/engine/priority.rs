//! Real-time priority for the threads that serve a sound card. A refusal is no error.

/// Asks once, in the first callback, since only a callback runs on the card's thread.
#[derive(Default)]
pub struct Priority {
    granted: Option<bool>,
}

impl Priority {
    /// Whether the calling thread has it. Only the first call asks the system.
    pub fn claim(&mut self) -> bool {
        *self.granted.get_or_insert_with(raise_this_thread)
    }
}

/// The lowest real-time priority is above every ordinary thread, and below the drivers and sound
/// servers that this thread waits for. Any `rtprio` limit allows it.
#[cfg(all(unix, not(target_vendor = "apple")))]
fn raise_this_thread() -> bool {
    use thread_priority::{
        RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy,
        set_thread_priority_and_policy, thread_native_id, thread_schedule_policy,
    };
    if let Ok(ThreadSchedulePolicy::Realtime(_)) = thread_schedule_policy() {
        return true;
    }
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    set_thread_priority_and_policy(thread_native_id(), ThreadPriority::Min, policy).is_ok()
}

/// Core Audio calls back on a real-time thread, which a POSIX priority would demote.
#[cfg(target_vendor = "apple")]
fn raise_this_thread() -> bool {
    true
}

#[cfg(windows)]
fn raise_this_thread() -> bool {
    use thread_priority::{WinAPIThreadPriority, set_winapi_thread_priority, thread_native_id};
    set_winapi_thread_priority(thread_native_id(), WinAPIThreadPriority::TimeCritical).is_ok()
}
