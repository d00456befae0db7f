package loadgen

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// memcachedProtocol speaks memcached's text protocol.
type memcachedProtocol struct {
	workload
	// credentials are for a server with an auth file.
	credentials string
}

var (
	memcachedStores = []string{"SET", "ADD", "REPLACE", "APPEND", "PREPEND"}
	// memcachedArguments is how many each other command takes. Zero is one or more.
	memcachedArguments = map[string]int{"GET": 0, "GETS": 0, "DELETE": 1, "INCR": 2, "DECR": 2, "TOUCH": 2}
)

func (c *Client) useMemcached(address *url.URL, target Target) error {
	if address.Hostname() == "" || strings.Trim(address.Path, "/") != "" || address.RawQuery != "" {
		return errBadURL
	}
	p := new(memcachedProtocol)
	if err := p.use(target, "GET rtdstune:absent"); err != nil {
		return err
	}
	if p.preset != nil && p.preset.isList {
		return errors.New("memcached cannot sort: choose the preset get, set or get-set")
	}
	for i, command := range p.commands {
		if err := checkForMemcached(command); err != nil {
			return fmt.Errorf("command %d: %w", i+1, err)
		}
	}
	password, _ := address.User.Password()
	if password = cmp.Or(target.Password, password); password != "" {
		p.credentials = strings.TrimPrefix(address.User.Username()+" "+password, " ")
	}
	c.protocol, c.secrets, c.warm = p, secrets{password}, 32
	c.connect = connector("tcp", net.JoinHostPort(address.Hostname(), cmp.Or(address.Port(), "11211")))
	return nil
}

func checkForMemcached(c command) error {
	plain := c.words
	count, known := memcachedArguments[c.name]
	if slices.Contains(memcachedStores, c.name) {
		plain, count, known = c.words[:len(c.words)-1], 2, true
	}
	if given := len(c.words) - 1; !known || given == 0 || count > 0 && given != count {
		return errors.New("memcached takes get or gets KEY..., set, add, replace, append or prepend KEY VALUE, delete KEY, and incr, decr or touch KEY NUMBER")
	}
	for i, w := range plain {
		text := strings.Join(w.pieces, "0")
		// A command with noreply as its last word would never be answered.
		if text == "" || text == "noreply" || strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' }) {
			return fmt.Errorf("word %d is empty, is noreply, or holds a space or a control character", i+1)
		}
	}
	return nil
}

func appendStore(out []byte, command, key, value string) []byte {
	return fmt.Appendf(out, "%s %s 0 0 %d\r\n%s\r\n", command, key, len(value), value)
}

func (p *memcachedProtocol) request(rng *rand.Rand) ([]byte, string) {
	c := p.pick(rng)
	name := strings.ToLower(c.name)
	if slices.Contains(memcachedStores, c.name) {
		return appendStore(nil, name, string(c.words[1].appendTo(nil, rng)), string(c.words[2].appendTo(nil, rng))), c.name
	}
	out := append(make([]byte, 0, 64), name...)
	for _, w := range c.words[1:] {
		out = w.appendTo(append(out, ' '), rng)
	}
	return append(out, "\r\n"...), c.name
}

// exchange sends some commands together, and waits for their replies.
func exchange(link *link, commands []byte, count int) error {
	_, err := link.Write(commands)
	for ; count > 0 && err == nil; count-- {
		err = skipMemcachedReply(link.reader)
	}
	return err
}

func (p *memcachedProtocol) greet(link *link) error {
	if p.credentials == "" {
		return nil
	}
	// A server without an auth file would store this, so it is already expired.
	err := exchange(link, fmt.Appendf(nil, "set rtdstune 0 -1 %d\r\n%s\r\n", len(p.credentials), p.credentials), 1)
	if causeOf(err) == ErrorReply {
		return fmt.Errorf("it refused the password: %w", err)
	}
	return err
}

func (p *memcachedProtocol) prepare(link *link) error {
	if err := exchange(link, []byte("version\r\n"), 1); err != nil || p.preset == nil {
		return err
	}
	p.preset.created = true
	return p.forEachKey(link, func(out []byte, key string) []byte { return appendStore(out, "set", key, presetValue) })
}

func (p *memcachedProtocol) cleanUp(dial func() (*link, error)) error {
	return p.removePreset(dial, func(link *link) error {
		return p.forEachKey(link, func(out []byte, key string) []byte { return fmt.Appendf(out, "delete %s\r\n", key) })
	})
}

func (p *memcachedProtocol) forEachKey(link *link, appendCommand func(out []byte, key string) []byte) error {
	for first := 0; first < p.preset.items; first += itemsPerCall {
		var batch []byte
		count := min(itemsPerCall, p.preset.items-first)
		for i := range count {
			batch = appendCommand(batch, p.preset.key(first+i))
		}
		if err := exchange(link, batch, count); err != nil {
			return err
		}
	}
	return nil
}

// readReply gives up the connection after an error, since the server may answer a refused value again.
func (*memcachedProtocol) readReply(link *link) (bool, error) {
	err := skipMemcachedReply(link.reader)
	return err == nil, err
}

var errNotMemcached = errors.New("the reply is not in memcached's text protocol")

// skipMemcachedReply consumes one reply in constant memory. A miss is an answer like any other.
func skipMemcachedReply(reader *bufio.Reader) error {
	for {
		line, err := reader.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) {
			return errNotMemcached
		} else if err != nil {
			return err
		}
		line = bytes.TrimSpace(line)
		switch first, _, _ := bytes.Cut(line, []byte(" ")); string(first) {
		case "END", "STORED", "NOT_STORED", "EXISTS", "NOT_FOUND", "DELETED", "TOUCHED", "VERSION":
			return nil
		case "ERROR", "CLIENT_ERROR", "SERVER_ERROR":
			return errorReply(line)
		case "VALUE":
			if err := skipMemcachedValue(reader, bytes.Fields(line)); err != nil {
				return err
			}
		default:
			if _, err := strconv.ParseUint(string(line), 10, 64); err != nil {
				return errNotMemcached
			}
			return nil
		}
	}
}

// skipMemcachedValue takes the words of "VALUE KEY FLAGS SIZE".
func skipMemcachedValue(reader *bufio.Reader, words [][]byte) error {
	if len(words) < 4 {
		return errNotMemcached
	}
	size, err := strconv.ParseUint(string(words[3]), 10, 30)
	if err != nil {
		return errNotMemcached
	}
	_, err = reader.Discard(int(size) + len("\r\n"))
	return err
}
