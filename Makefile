VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
TAGS := xen,bench

# One set of flags for the program, its tests and the tools, so that each package is compiled once.
export CGO_ENABLED := 0
export GOFLAGS += -trimpath

.PHONY: build demo test test-race test-rest lint test-xen bench bench-xen figures install package clean

build:
	go build -ldflags '-X main.version=$(VERSION)' -o bin/rtdstune ./cmd/rtdstune

demo: build
	bin/rtdstune demo

test:
	go test ./...

# The race detector is slow, so it gets only the packages that start goroutines.
CONCURRENT = $(sort $(patsubst %/,./%,$(dir $(shell git grep -lE '^\s*go [a-z]|\.Go\b' -- '*.go' ':!*_test.go' ':!cmd' ':!internal/testing'))))

test-race:
	CGO_ENABLED=1 go test -race $(CONCURRENT)

# With test-race, this runs every test once.
test-rest:
	go test $(filter-out $(addprefix $(shell go list -m)/,$(CONCURRENT:./%=%)),$(shell go list ./...))

lint:
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "not formatted: $$unformatted"; exit 1; }
	go run $(GOLANGCI_LINT) run
	go build ./...
	go vet -tags $(TAGS) ./...

# ONLY=regexp picks tests or benchmarks in the Xen lab.
test-xen: build
	scripts/xenlab/test.sh '$(ONLY)'

bench-xen: build
	scripts/xenlab/bench.sh '$(ONLY)'

# ONLY=name picks one script in scripts/bench.
bench: build
	@set -e; for script in scripts/bench/$(or $(ONLY),*).sh; do echo "== $$script"; $$script; done

include scripts/package/package.mk

figures: build
	bin/rtdstune figures --out figures
	bin/rtdstune analyze figures --out figures

clean:
	rm -rf bin dist figures
