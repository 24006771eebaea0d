package cookie

import (
	"crypto/hkdf"
	"crypto/sha256"

	"github.com/gorilla/securecookie"

	"github.com/dsauth-go/dsauth/internal/wire"
)

// newEncrypter returns securecookie's own codec, AES-256-CTR under HMAC-SHA256, with both keys
// derived from the secret.
func newEncrypter(secret string) (securecookie.Codec, error) {
	keys, err := hkdf.Key(sha256.New, []byte(secret), nil, "dsauth encrypted cookie", 64)
	if err != nil {
		return nil, err
	}
	// The lifetime is in the payload. MaxAge(0) keeps securecookie from ending it after 30 days.
	codec := securecookie.New(keys[:32], keys[32:]).MaxAge(0).MaxLength(wire.MaxSize).SetSerializer(serializer{})
	return encrypter{codec.Encode, codec.Decode}, nil
}

// An encrypter holds its codec in functions, where printing cannot reach the keys.
type encrypter struct {
	encode func(name string, value any) (string, error)
	decode func(name, value string, dst any) error
}

func (e encrypter) Encode(name string, value any) (string, error) { return e.encode(name, value) }
func (e encrypter) Decode(name, value string, dst any) error      { return e.decode(name, value, dst) }

// serializer writes JSON within the limits of a credential, and hands it back unread.
type serializer struct{}

func (serializer) Serialize(src any) ([]byte, error) { return wire.Marshal(src) }

func (serializer) Deserialize(json []byte, dst any) error {
	*dst.(*wire.Payload) = wire.Payload(json) // wire.Secrets.Decrypt is the only caller
	return nil
}
