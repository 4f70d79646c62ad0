#![no_main]

use bustap::unstable::fuzzing::{Target, run};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    run(Target::Saleae, data);
});
