//! Control messages, parsed by the very source that the module runs.

#![no_main]

use estp_law::units::{Bytes, Segments};
use estp_protocol::message::{self, Change, Context, Malformed};

const CONTEXT: Context = Context {
    mss: Bytes(1460),
    namespace: 1,
};

libfuzzer_sys::fuzz_target!(|request: &[u8]| {
    let outcomes = [
        Change::set(request, CONTEXT).map(|(definition, _)| vec![definition]),
        Change::replace(request, CONTEXT).map(|change| change.definitions().collect()),
        message::parse_dumped(request, CONTEXT.mss).map(|_| Vec::new()),
    ];
    for outcome in outcomes {
        let definitions = outcome.map_err(|fault| points_into(request, fault));
        for definition in definitions.unwrap_or_default() {
            if let Some(contract) = definition.contract {
                assert!(contract.cir() <= contract.ceiling());
                assert!(contract.table().decrease(Segments::MAX).index() <= 32);
            }
            let mut again = Vec::new();
            message::put_definition(&mut again, &definition);
            assert_eq!(Change::set(&again, CONTEXT).map(|it| it.0), Ok(definition));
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
