SOURCES := $(wildcard theories/*.v theories/*/*.v)
COQFLAGS := -Q theories Rigor

all: $(SOURCES:.v=.vo)

%.vo: %.v
	coqc -q -noglob -w -ambiguous-paths $(COQFLAGS) $<

.dependencies: $(SOURCES)
	coqdep $(COQFLAGS) $^ > $@

clean:
	rm -f .dependencies .*.cache $(foreach end,vo vos vok,$(SOURCES:.v=.$(end)))

.PHONY: all clean
.DELETE_ON_ERROR:
include .dependencies
