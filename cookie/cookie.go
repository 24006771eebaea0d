// Package cookie makes and verifies the value of a ds_actor cookie, in Datasette's format,
// and signs an app's own values in the same way.
//
// Package middleware does this for HTTP. It also checks revocation, which this package does not.
package cookie

import (
	"errors"
	"fmt"
	"time"

	"github.com/gorilla/securecookie"

	"github.com/dsauth-go/dsauth/baseconv"
	"github.com/dsauth-go/dsauth/internal/jsonval"
	"github.com/dsauth-go/dsauth/internal/wire"
	"github.com/dsauth-go/dsauth/permissions"
)

// Name is the cookie's usual name.
const Name = "ds_actor"

// A Codec makes cookie values under one secret, and verifies them under several.
type Codec struct {
	signers, encrypters []securecookie.Codec
}

// NewCodec returns a Codec that signs with signer, and still accepts what older signers made.
func NewCodec(signer *Signer, older ...*Signer) *Codec {
	c := &Codec{}
	for _, s := range append([]*Signer{signer}, older...) {
		c.signers, c.encrypters = append(c.signers, s), append(c.encrypters, s.encrypter)
	}
	return c
}

// Create returns a signed value that holds for ttl from now, or for ever if ttl is zero.
// Anyone who has the value can read the actor in it.
func (c *Codec) Create(actor permissions.Actor, now time.Time, ttl time.Duration) (string, error) {
	return create(c.signers[0], actor, now, ttl)
}

// CreateEncrypted is [Codec.Create] for an actor that the browser should not read.
// Datasette cannot read it either.
func (c *Codec) CreateEncrypted(actor permissions.Actor, now time.Time, ttl time.Duration) (string, error) {
	return create(c.encrypters[0], actor, now, ttl)
}

// create takes one codec, since EncodeMulti would fall back on an older secret if it had the choice.
func create(codec securecookie.Codec, actor permissions.Actor, now time.Time, ttl time.Duration) (string, error) {
	if len(actor) == 0 {
		return "", errors.New("cookie: the actor is empty")
	}
	seconds, err := wire.Seconds(ttl)
	if err != nil {
		return "", fmt.Errorf("cookie: %w", err)
	}
	fields := map[string]any{"a": actor, wire.SerialKey: wire.NewSerial(now)}
	if seconds > 0 {
		fields["e"] = baseconv.Base62.Encode(now.Unix() + seconds)
	}
	value, err := securecookie.EncodeMulti(wire.CookieNamespace, fields, codec)
	if err != nil {
		return "", fmt.Errorf("cookie: %w", err)
	}
	return value, nil
}

// Verify returns what a signed or encrypted value says, if it is genuine and has not expired by now.
func (c *Codec) Verify(value string, now time.Time) (permissions.Credential, error) {
	codecs := c.signers
	if wire.IsEncrypted(value) {
		codecs = c.encrypters
	}
	var p payload
	if err := wire.Decode(wire.CookieNamespace, value, &p, codecs); err != nil {
		return permissions.Credential{}, fmt.Errorf("cookie: %w", err)
	}
	if len(p.actor) == 0 {
		return permissions.Credential{}, errors.New("cookie: it names no actor")
	}
	credential := permissions.Credential{Actor: p.actor}
	if p.expires {
		last, err := parseExpiry(p.expiry)
		if err != nil {
			return permissions.Credential{}, errors.New("cookie: unreadable expiry")
		}
		if now.Unix() > last {
			return permissions.Credential{}, errors.New("cookie: expired")
		}
		credential.Expires = wire.Expiry(last)
	}
	credential.ID, credential.Issued = wire.Identify(p.serial, value)
	return credential, nil
}

// parseExpiry reads Unix seconds in base62. Six digits that start with 1 to 4 are a date between
// 1999 and 2115 in the alphabet of Datasette before 0.62, and would be the 28th century in today's.
func parseExpiry(text string) (int64, error) {
	if len(text) == 6 && text[0] >= '1' && text[0] <= '4' {
		return baseconv.Base62Legacy.Decode(text)
	}
	return baseconv.Base62.Decode(text)
}

type payload struct {
	actor   permissions.Actor
	expires bool
	expiry  string
	serial  string
}

func (p *payload) ReadPayload(json []byte) error {
	*p = payload{}
	return wire.Fields(json, func(key string, value jsonval.Value) {
		switch key {
		case "a":
			p.actor, _ = value.Any().(map[string]any)
		case "e":
			p.expires, p.expiry = true, value.Text()
		case wire.SerialKey:
			p.serial = value.Text()
		}
	})
}
