#!/usr/bin/env bash
# usage: install.sh BINARY DESTDIR PREFIX SYSCONFDIR
# Installs the binary with its unit, examples, manual and completions. The settings are for 'rtdstune init' to write.
set -euo pipefail
umask 022
binary=$1 prefix=$3 settings=$4/rtdstune
top=$2$prefix share=$2$prefix/share settings_folder=$2$settings
checkout=$(cd "$(dirname "$0")/../.." && pwd)

install -D "$binary" "$top/bin/rtdstune"

mkdir -p "$settings_folder" "$top/lib/systemd/system"
unit=$(<"$checkout/configs/rtdstune.service")
unit=${unit//\/etc\/rtdstune\//"$settings/"}
echo "${unit//\/usr\/bin\/rtdstune/"$prefix/bin/rtdstune"}" >"$top/lib/systemd/system/rtdstune.service"

# The binary may be for another architecture, so the checkout's own describes the commands.
version=$("$checkout/bin/rtdstune" --version)
mkdir -p "$share"/{man/man1,bash-completion/completions,zsh/site-functions,fish/vendor_completions.d,rtdstune,doc/rtdstune}
pages=$(cd "$share/man/man1" && pwd)
CGO_ENABLED=0 go run -C "$checkout" -trimpath -tags manual -ldflags "-X main.version=${version##* }" ./cmd/rtdstune "$pages"
gzip -9nf "$pages"/rtdstune*.1
"$checkout/bin/rtdstune" completion bash >"$share/bash-completion/completions/rtdstune"
"$checkout/bin/rtdstune" completion zsh >"$share/zsh/site-functions/_rtdstune"
"$checkout/bin/rtdstune" completion fish >"$share/fish/vendor_completions.d/rtdstune.fish"

cp -r --no-preserve=mode "$checkout"/configs/. "$share/rtdstune"
rm "$share/rtdstune/rtdstune.service"
cp -r --no-preserve=mode "$checkout"/{LICENSE,docs} "$share/doc/rtdstune"
[[ ! -e $checkout/README.md ]] || install -m 644 "$checkout/README.md" "$share/doc/rtdstune"
