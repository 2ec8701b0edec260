// Usage: go run redigo.go PORT
package main

import (
	"fmt"
	"log"
	"os"

	"github.com/gomodule/redigo/redis"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

// expect compares a reply by its text, in which a bulk string is its bytes.
func expect(expected string, got any) {
	if text := fmt.Sprint(got); text != expected {
		log.Panicf("expected %s, got %s", expected, text)
	}
}

func send(client redis.Conn, command string, arguments ...any) {
	must(0, client.Send(command, arguments...))
}

func scan(client redis.Conn, key string) map[string]bool {
	members := map[string]bool{}
	for cursor := 0; ; {
		var batch []string
		must(redis.Scan(must(redis.Values(client.Do("SSCAN", key, cursor))), &cursor, &batch))
		for _, member := range batch {
			members[member] = true
		}
		if cursor == 0 {
			return members
		}
	}
}

func main() {
	pool := redis.Pool{Dial: func() (redis.Conn, error) {
		return redis.Dial("tcp", "127.0.0.1:"+os.Args[1], redis.DialClientName("redigo"))
	}}
	client := pool.Get()
	ids := redis.Args{"ids"}
	for n := 0; n < 2000; n++ {
		ids = ids.Add(n << 33)
	}
	expect("2000", must(client.Do("SADD", ids...)))
	expect("2000", len(scan(client, "ids")))

	send(client, "SADD", "few", 0, "x")
	send(client, "SINTER", "few", "ids")
	expect("[2 [[48]]]", must(client.Do("")))
	send(client, "MULTI")
	send(client, "SREM", "few", 0)
	send(client, "SMEMBERS", "few")
	expect("[1 [[120]]]", must(client.Do("EXEC")))
	expect("2000", must(redis.NewScript(1, "return redis.call('SCARD', KEYS[1])").Do(client, "ids")))
	expect("1", must(client.Do("SADD", "binary", []byte{0, 255, 13, 10})))
	expect("[[0 255 13 10]]", must(client.Do("SMEMBERS", "binary")))

	subscriber := redis.PubSubConn{Conn: pool.Get()}
	must(0, subscriber.Subscribe("news"))
	expect("{subscribe news 1}", subscriber.Receive())
	expect("1", must(client.Do("PUBLISH", "news", "hi")))
	expect("{news  [104 105]}", subscriber.Receive())
}
