<?xml version="1.0"?>
<scenario name="A PSAP that answers only after PRACK and UPDATE, and wants the vehicle's position">
<recv request="INVITE"><action>
<ereg regexp="cid:([^>]*)" search_in="hdr" header="Call-Info:" check_it="true" assign_to="all,cid"/>
<ereg regexp="[^ ].*" search_in="hdr" header="Via:" check_it="true" assign_to="via"/>
<ereg regexp="[^ ].*" search_in="hdr" header="To:" check_it="true" assign_to="psap"/>
<ereg regexp="[0-9]+" search_in="hdr" header="CSeq:" check_it="true" assign_to="sequence"/>
<ereg regexp="100rel.*precondition" search_in="hdr" header="Supported:" check_it="true" assign_to="supported"/>
<ereg regexp="cid:" search_in="hdr" header="Geolocation:" check_it="true" assign_to="located"/>
</action></recv>
<send retrans="500"><![CDATA[
SIP/2.0 183 Session Progress
Via: [$via]
[last_From:]
To: [$psap];tag=[pid]
[last_Call-ID:]
CSeq: [$sequence] INVITE
Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
Require: 100rel, precondition
RSeq: 41
Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 1 1 IN IP4 [media_ip]
s=-
c=IN IP4 [media_ip]
t=0 0
m=audio [media_port] RTP/AVP 97
b=AS:49
b=RS:0
b=RR:2000
a=rtpmap:97 AMR-WB/16000/1
a=fmtp:97 mode-change-capability=2; max-red=220
a=ptime:20
a=maxptime:240
a=curr:qos local none
a=curr:qos remote none
a=des:qos mandatory local sendrecv
a=des:qos mandatory remote sendrecv
a=conf:qos remote sendrecv
]]></send>
<recv request="PRACK"><action>
<ereg regexp="41 1 INVITE" search_in="hdr" header="RAck:" check_it="true" assign_to="rack"/>
</action></recv>
<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0
]]></send>
<recv request="UPDATE"><action>
<ereg regexp="a=curr:qos local sendrecv" search_in="body" check_it="true" assign_to="ready"/>
</action></recv>
<Reference variables="all,supported,located,rack,ready"/>
<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 1 2 IN IP4 [media_ip]
s=-
c=IN IP4 [media_ip]
t=0 0
m=audio [media_port] RTP/AVP 97
b=AS:49
b=RS:0
b=RR:2000
a=rtpmap:97 AMR-WB/16000/1
a=fmtp:97 mode-change-capability=2; max-red=220
a=ptime:20
a=maxptime:240
a=curr:qos local sendrecv
a=curr:qos remote sendrecv
a=des:qos mandatory local sendrecv
a=des:qos mandatory remote sendrecv
a=sendrecv
]]></send>
<send retrans="500"><![CDATA[
SIP/2.0 200 OK
Via: [$via]
[last_From:]
To: [$psap];tag=[pid]
[last_Call-ID:]
CSeq: [$sequence] INVITE
Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
Call-Info: <cid:a1@psap.invalid>;purpose=EmergencyCallData.Control
Content-Type: multipart/mixed;boundary=b1
Content-Length: [len]

--b1
Content-Type: application/EmergencyCallData.Control+xml
Content-ID: <a1@psap.invalid>
Content-Disposition: by-reference

<EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control"><ack received="true" ref="[$cid]"/></EmergencyCallData.Control>
--b1--
]]></send>
<recv request="ACK"/>
<recv request="BYE"/>
<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0
]]></send>
</scenario>
