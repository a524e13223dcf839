# shellcheck shell=bash
# Fetches and unpacks the newest Debian kernel of series $1, and its source.
series=$1

mkdir -p lists/partial debs
apt=(-o Dir::State::Lists="$PWD/lists" -o Dir::Cache="$PWD/lists" -o APT::Sandbox::User=root)
apt-get "${apt[@]}" --error-on=any update

# The archive keeps many versions of a series. The source's decides, as there is only one of it.
version=$(apt-cache "${apt[@]}" show --no-all-versions "linux-source-$series" | sed -n 's/^Version: //p')
release=$(apt-cache "${apt[@]}" pkgnames "linux-binary-${version%%-*}+" |
    sed -En 's/^linux-binary-([^-]*-amd64)$/\1/p')
abi=${release%-amd64}
packages=(linux-{base,binary,headers,modules}-"$release" "linux-headers-$abi-common" "linux-kbuild-$abi"
    "linux-source-$series")
(cd debs && apt-get "${apt[@]}" download "${packages[@]/%/=$version}")

rm -rf packages source
for deb in debs/*_"$version"_*.deb; do
    echo "unpacking ${deb#*/}"
    dpkg-deb --fsys-tarfile "$deb" | tar -x --no-same-owner --one-top-level=packages
done
echo "unpacking the source tree"
tar -xf "packages/usr/src/linux-source-$series.tar.xz" --no-same-owner --one-top-level=source --strip-components=1
rm -r lists
echo "$release" >release
