//! Tests that a file full of duplicate members cannot make `SetLoader` allocate without bound.

use std::process::Command;
use std::{env, thread};

use crate::engine::runtime::memory;
use crate::engine::set::{Member, SetLoader};
use crate::engine::test_support::DEFAULT;
use crate::engine::test_support::patterns::WORD;

/// Runs `test` in a process of its own, since the allocator counts the memory of all threads.
///
/// The child is this test binary again, told to run only the calling test.
fn in_own_process(test: fn()) {
    const IS_CHILD: &str = "SETD_TEST_IS_ALONE";
    if env::var_os(IS_CHILD).is_some() {
        return test();
    }
    // The test harness names each thread after its test.
    let output = Command::new(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap()])
        .env(IS_CHILD, "1")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}");
}

#[test]
fn duplicates_in_a_file_take_no_memory() {
    in_own_process(|| {
        let mut loader = SetLoader::new(u64::MAX, DEFAULT);
        for n in 0..20_000 {
            loader.push(Member::parse(WORD(n).as_bytes()));
        }
        let before = memory::used();
        memory::take_peak();
        for _ in 0..1_000_000 {
            loader.push(Member::parse(b""));
        }
        assert!(loader.finish().is_err());
        assert!(memory::take_peak() - before < 1 << 20);
    });
}
