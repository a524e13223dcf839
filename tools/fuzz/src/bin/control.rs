//! Control messages, parsed by the very source that the module runs.

#![no_main]

use estp_protocol::message::{self, Malformed};
use estp_law::units::{Bytes, Segments};

const MSS: Bytes = Bytes(1460);

libfuzzer_sys::fuzz_target!(|request: &[u8]| {
    let singles = [
        message::parse_set(request, MSS),
        message::parse_dumped(request, MSS),
    ];
    let outcomes = singles
        .into_iter()
        .chain(message::parse_replace(request, MSS));
    for outcome in outcomes {
        match outcome {
            Ok((prefix, contract)) => {
                assert!(contract.cir() <= contract.ceiling());
                assert!(contract.table().decrease(Segments::MAX).index() <= 32);
                let mut again = Vec::new();
                message::put_contract(&mut again, &prefix, &contract);
                assert_eq!(message::parse_set(&again, MSS), Ok((prefix, contract)));
            }
            Err(fault) => points_into(request, fault),
        }
    }
    if let Err(fault) = message::parse_delete(request) {
        points_into(request, fault);
    }
});

/// The kernel hands the place of a fault back as an offset into the request.
fn points_into(request: &[u8], Malformed { place, .. }: Malformed) {
    assert!(place.is_empty() || request.as_ptr_range().contains(&place.as_ptr()));
}
