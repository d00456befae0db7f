PREFIX ?= /usr/local
SYSCONFDIR ?= /etc
ARCHES ?= amd64 arm64

.PHONY: test-package

install: build
	scripts/package/install.sh bin/rtdstune '$(DESTDIR)' '$(PREFIX)' '$(SYSCONFDIR)'

package: build
	scripts/package/package.sh '$(VERSION)' dist $(ARCHES)

test-package:
	scripts/package/test.sh
