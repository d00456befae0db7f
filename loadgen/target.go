package loadgen

import (
	"errors"
	"net/url"
	"strings"
)

// Target is a service and the requests to send it.
type Target struct {
	// URL starts with http://, https://, redis://, unix:// (Redis) or memcached://, or for TLS with
	// rediss:// or memcacheds://.
	URL string
	// Password takes the place of the URL's.
	Password string
	TLS      TLSFiles
	HTTP     HTTPRequest
	Redis    RedisWorkload
}

// TLSFiles says whom to trust and who we are. The zero value trusts the system's authorities.
type TLSFiles struct {
	CA, Certificate, Key string // paths of PEM files
	// Insecure accepts any certificate.
	Insecure bool
	// ServerName is the name to ask for and to verify, where that is not the URL's host.
	ServerName string
}

// errBadURL never quotes the URL: in one that does not parse, a password could be anywhere.
var errBadURL = errors.New("the target is not a URL such as http://127.0.0.1:8080/, redis://127.0.0.1:6379, " +
	"memcached://127.0.0.1:11211 or unix:///run/redis.sock (in a password, write / ? # @ and % as %2F %3F %23 %40 and %25)")

func parseTargetURL(text string) (*url.URL, error) {
	address, err := url.Parse(text)
	if err != nil || address.Opaque != "" {
		return nil, errBadURL
	}
	// In user:12/34@host the parser takes the password for a port and a path. A real host in that
	// place has a dot, brackets or the name localhost.
	name := address.Hostname()
	looksLikeUser := address.User == nil && strings.Contains(address.Host, ":") && !strings.ContainsAny(name, ".:") && name != "localhost"
	if strings.Contains(address.Fragment, "@") || looksLikeUser && strings.Contains(text, "@") {
		return nil, errBadURL
	}
	return address, nil
}

// publicURL leaves out the user and the query's values, where tokens are often kept.
func publicURL(address *url.URL) string {
	public := url.URL{Scheme: address.Scheme, Host: address.Host, Path: address.Path, RawPath: address.RawPath}
	if address.RawQuery != "" {
		return public.String() + "?..."
	}
	return public.String()
}

// secrets are strings that no message may hold. A server can echo them in an error reply.
type secrets []string

// clean makes a server's words fit to print: short, on one line and free of secrets.
func (s secrets) clean(message string) string {
	const longest = 200
	for _, secret := range s {
		if secret != "" {
			message = strings.ReplaceAll(message, secret, "xxxxx")
		}
	}
	// Redis cuts the arguments that it echoes, and a cut password would not match above.
	message, _, _ = strings.Cut(message, ", with args beginning with")
	runes := []rune(message)
	if len(runes) > longest {
		runes = append(runes[:longest], '…')
	}
	for i, r := range runes {
		if r < ' ' || r >= 0x7f && r < 0xa0 {
			runes[i] = ' '
		}
	}
	return string(runes)
}
