# Needs a C11 compiler, pkg-config, libzmq and cJSON.
# On Debian: apt-get install build-essential pkg-config libzmq3-dev libcjson-dev

BUILD ?= build
CFLAGS ?= -O2 -Wall -Wextra -Wpedantic
PACKAGES := libzmq libcjson
OBJECTS := $(addprefix $(BUILD)/,mpctrack.o link.o message.o forecast.o)
LIBS = $(shell pkg-config --libs $(PACKAGES))

all: $(BUILD)/libmpctrack.a $(BUILD)/libmpctrack.so $(BUILD)/example

$(BUILD)/%.o: %.c $(wildcard *.h)
	@pkg-config --exists --print-errors $(PACKAGES)
	@mkdir -p $(BUILD)
	$(CC) -std=c11 -fPIC $(CPPFLAGS) $(CFLAGS) $(shell pkg-config --cflags $(PACKAGES)) -c $< -o $@

$(BUILD)/libmpctrack.a: $(OBJECTS)
	$(AR) rcs $@ $^

$(BUILD)/libmpctrack.so: $(OBJECTS)
	$(CC) $(LDFLAGS) -shared $^ $(LIBS) -o $@

$(BUILD)/example: $(BUILD)/example.o $(BUILD)/libmpctrack.a
	$(CC) $(LDFLAGS) $^ $(LIBS) -o $@

clean:
	$(RM) $(OBJECTS) $(addprefix $(BUILD)/,example.o example libmpctrack.a libmpctrack.so)

.PHONY: all clean
