//! Sends the module malformed requests, and checks that each is explained and changes nothing.

use anyhow::{bail, ensure, Result};
use estp_protocol::attribute::{Sink, NESTED};
use estp_protocol::message::command::{DELETE, REPLACE, SET};
use estp_protocol::message::kind::{
    ADDRESS, AUTO, CBS, CIR, CONTRACT, DEFAULT, DEVICE, EBS, EIR, EXTENDED, FLOWS, LENGTH, NAME,
    NONE, OVERHEAD, PREFIX, WITHIN,
};
use estp_protocol::message::{Change, Context, VERSION};
use estpctl::contract::terms::USUAL_MSS;
use estpctl::contract::{Contracts, Spec};
use estpctl::kernel::module::Module;

const MUTATIONS: usize = 3000;

/// What the netlink core says of a request that breaks the family's policy.
const BY_THE_CORE: [&str; 3] = [
    "invalid attribute length",
    "Attribute failed policy validation",
    "binary attribute size out of range",
];

fn bytes(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut attribute = Vec::new();
    attribute.put(kind, value);
    attribute
}

fn number(kind: u16, value: u64) -> Vec<u8> {
    bytes(kind, &value.to_ne_bytes())
}

fn prefix(address: &[u8], length: u64) -> Vec<u8> {
    [bytes(ADDRESS, address), number(LENGTH, length)].concat()
}

fn sound(network: u8) -> Vec<u8> {
    [prefix(&[10, network, 0, 0], 16), number(CIR, 5_000_000)].concat()
}

fn nests(contracts: &[Vec<u8>]) -> Vec<u8> {
    let nest = |contract: &Vec<u8>| bytes(CONTRACT | NESTED, contract);
    contracts.iter().flat_map(nest).collect()
}

fn send(module: &Module, command: u8, attributes: &[u8]) -> Result<()> {
    module.change(&[&[command, VERSION, 0, 0], attributes].concat())
}

fn each_kind_of_fault(module: &Module) -> Result<()> {
    let with = |more: Vec<u8>| [sound(9), more].concat();
    let at = |place: Vec<u8>| [place, number(CIR, 5_000_000)].concat();
    let default = |more: Vec<u8>| [bytes(DEFAULT, &[]), more].concat();
    let named = |more: Vec<u8>| at([bytes(NAME, b"a\0"), more].concat());
    let member = |network| bytes(PREFIX | NESTED, &prefix(&[10, network, 0, 0], 16));
    let before = module.contracts()?;
    for (command, attributes, expected) in [
        (SET, vec![], "give either an address"),
        (SET, at(bytes(ADDRESS, &[10; 4])), "give either an address"),
        (SET, default(sound(9)), "give either an address"),
        (SET, default(vec![]), "cir is missing"),
        (SET, default(number(CIR, 0)), "cir is not 64 kbit/s"),
        (SET, default(number(CIR, u64::MAX)), "cir is not 64 kbit/s"),
        (SET, default(bytes(CIR, &[1; 3])), BY_THE_CORE[0]),
        (SET, with(bytes(AUTO, &[1])), BY_THE_CORE[1]),
        (SET, at(bytes(NAME, &[b'a'; 33])), BY_THE_CORE[1]),
        (REPLACE, nests(&[at(prefix(&[0; 17], 8))]), BY_THE_CORE[2]),
        (SET, at(prefix(&[10; 5], 8)), "4 or 16 bytes"),
        (SET, at(prefix(&[10; 4], 33)), "length is over"),
        (SET, at(prefix(&[0; 16], 256)), "length is over"),
        (SET, at(prefix(&[10; 4], 8)), "bits beyond the length"),
        (SET, with(number(EIR, 1_000_000)), "below the cir"),
        (SET, with(number(EIR, u64::MAX)), "eir is over"),
        (SET, with(number(CBS, 1)), "cbs is not"),
        (SET, with(number(OVERHEAD, 513)), "overhead is over"),
        (SET, with(number(CIR, 6_000_000)), "given twice"),
        (SET, with(number(FLOWS, 1)), "no attribute of this type"),
        (SET, with(vec![0; 4]), "cut off"),
        (SET, with(vec![200, 0, 7, 0]), "cut off"),
        (SET, with(number(EBS, 1)), "ebs is not"),
        (SET, with(bytes(AUTO, &[])), "cir is not 64 kbit/s"),
        (SET, with(bytes(NONE, &[])), "none takes no terms"),
        (SET, with(bytes(DEVICE, b"eth0\0")), "needs a name"),
        (SET, with(member(9)), "needs its contract's name"),
        (SET, with(bytes(WITHIN, b"b\0")), "doesn't exist"),
        (SET, at(bytes(NAME, b"a\x1b\0")), "printable UTF-8"),
        (SET, named(bytes(DEVICE, b"a b\0")), "no device can have"),
        (SET, named(bytes(WITHIN, b"a\0")), "a circle"),
        (SET, named(member(1)), "in two contracts"),
        (
            SET,
            named([member(9), member(9)].concat()),
            "in two contracts",
        ),
        (DELETE, sound(1), "no attribute of this type"),
        (DELETE, prefix(&[11; 4], 32), "no contract has this prefix"),
        (REPLACE, sound(9), "no attribute of this type"),
        (REPLACE, nests(&[sound(8), sound(8)]), "repeated"),
        (REPLACE, nests(&[sound(8), sound(7)]), "out of order"),
        (REPLACE, nests(&[sound(8), vec![]]), "give either"),
        (
            REPLACE,
            [nests(&[sound(8)]), vec![1; 4]].concat(),
            "cut off",
        ),
        (99, sound(9), "not supported"),
    ] {
        let Err(error) = send(module, command, &attributes) else {
            bail!("a request that should say {expected:?} was taken");
        };
        let message = error.to_string();
        ensure!(message.contains(expected), "not {expected:?}: {message}");
        ensure!(
            module.contracts()? == before,
            "{expected:?} changed a contract"
        );
    }
    Ok(())
}

/// The kernel must take just what the same parser takes here.
fn mutations(module: &Module) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(5);
    let (mut expected, mut taken) = (module.contracts()?, 0);
    for _ in 0..MUTATIONS {
        let mut request = nests(&[sound(1), sound(2), sound(3)]);
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..request.len());
            request[place] ^= 1 << random.u8(..8);
        }
        if random.u8(..8) == 0 {
            request.truncate(random.usize(..request.len()));
        }
        let context = Context {
            mss: USUAL_MSS,
            namespace: 0,
        };
        let parsed = Change::replace(&request, context).map(|change| {
            Contracts::from_iter(change.definitions().map(|it| (it.key, Spec::from(it))))
        });
        let extended = [bytes(EXTENDED, &[]), request.clone()].concat();
        match (parsed, send(module, REPLACE, &extended)) {
            (Ok(contracts), Ok(())) => (expected, taken) = (contracts, taken + 1),
            (Err(fault), Err(error)) if error.to_string().ends_with(fault.why.to_str()?) => {}
            (Err(_), Err(error))
                if BY_THE_CORE.iter().any(|it| error.to_string().ends_with(it)) => {}
            (here, there) => bail!("{request:?} gave {here:?} here, and {there:?} in the kernel"),
        }
        ensure!(module.contracts()? == expected, "wrong after {request:?}");
    }
    ensure!((1..MUTATIONS).contains(&taken), "{taken} were taken");
    println!("ok: of {MUTATIONS} mutated requests, {taken} were sound and taken");
    Ok(())
}

/// A client that knows only prefixes with a CIR goes on working, and can drop nothing else.
fn basic_client(module: &Module) -> Result<()> {
    let hub = [bytes(NAME, b"hub\0"), number(CIR, 9_000_000)].concat();
    let spoke = sound(1);
    let none = [prefix(&[10, 2, 0, 0], 16), bytes(NONE, &[])].concat();
    send(
        module,
        REPLACE,
        &[bytes(EXTENDED, &[]), nests(&[spoke, none, hub])].concat(),
    )?;
    let before = module.contracts()?;
    for (command, attributes) in [(SET, sound(2)), (REPLACE, nests(&[sound(1)]))] {
        let refusal = send(module, command, &attributes)
            .err()
            .map(|it| it.to_string());
        ensure!(
            refusal.is_some_and(|it| it.contains("cannot see")),
            "{attributes:?} was not refused"
        );
        ensure!(
            module.contracts()? == before,
            "a refusal changed a contract"
        );
    }
    send(module, SET, &sound(3))?;
    let listed = Module::open()?.without_extensions().contracts()?;
    let listed: Vec<_> = listed.keys().map(ToString::to_string).collect();
    ensure!(
        listed == ["10.1.0.0/16", "10.3.0.0/16"],
        "it is shown {listed:?}"
    );
    module.replace(&Contracts::new())
}

fn main() -> Result<()> {
    let module = Module::open()?;
    basic_client(&module)?;
    // The family has always taken a nest without `NLA_F_NESTED`.
    let unflagged = bytes(CONTRACT, &sound(1));
    send(&module, REPLACE, &[unflagged, nests(&[sound(2)])].concat())?;
    ensure!(module.contracts()?.len() == 2, "a nest was left out");
    each_kind_of_fault(&module)?;
    mutations(&module)
}
